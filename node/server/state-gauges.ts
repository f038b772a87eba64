// The gauges that are read from a node's state at each scrape.
import { X509Certificate } from 'node:crypto';
import { Gauge, type Registry } from 'prom-client';
import { NodeState } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { divergenceOf } from '../cluster/partition-status.js';
import type { TableHost } from '../flows/table-host.js';
import type { Replica } from '../partition/replica.js';
import { voterIds } from '../raft/membership.js';
import type { LiveTls } from '../transport/live-tls.js';

/** A table of gauges. If `read` returns null, the series is omitted. */
type GaugeTable<Source> = readonly [
  name: string,
  help: string,
  read: (source: Source) => number | boolean | null,
][];

const nodeGauges: GaugeTable<AtomixNode> = [
  ['damaged', "1 if this node's data is damaged.", (node) => node.status().state === NodeState.DAMAGED],
  ['stored_bytes', 'What counts against its quota.', (node) => node.status().storedBytes],
  ['quota_bytes', 'How much it may store.', (node) => node.status().quotaBytes],
];

const certificateGauges: GaugeTable<X509Certificate> = [
  ['expiry_timestamp_seconds', 'When its certificate ends.', ({ validTo }) => Date.parse(validTo) / 1_000],
  ['start_timestamp_seconds', 'When that began.', ({ validFrom }) => Date.parse(validFrom) / 1_000],
];

/** `leaderComponents` is null on any replica but the leader, so the gauges that need it appear only there. */
const replicaGauges: GaugeTable<Replica> = [
  ['is_leader', '1 if this node leads the partition.', ({ leaderComponents }) => leaderComponents !== null],
  ['has_leader', '1 if this member knows a leader.', ({ raft }) => raft.leaderId !== null],
  ['term', 'The Raft term.', ({ raft }) => raft.term],
  ['commit_index', 'The last entry known to be committed.', ({ raft }) => raft.log.commitIndex],
  ['applied_index', 'The last entry applied.', ({ state }) => state.appliedIndex],
  [
    'voters',
    'On its leader: how many members vote.',
    ({ leaderComponents, raft }) => leaderComponents && voterIds(raft.log.membership).length,
  ],
  ['spare_voters', 'On its leader: how many caught-up voters it can lose.', spareVoters],
  ['sessions', 'Open client sessions.', ({ state }) => state.sessions.byId.size],
  ['primitives', 'Primitives in the partition.', ({ state }) => state.primitives.byId.size],
  ['disk_bytes', 'The size of its snapshot and log.', ({ store }) => store.bytes],
  ['disk_failing', '1 while writes fail or hang.', ({ store }) => store.problem !== null],
];

/** These gauges are read from non-members too, because a replica is briefly not a member while it is rebuilt. */
const divergenceGauges: GaugeTable<Replica> = [
  [
    'diverged',
    '1 while it serves nothing because it differs from other replicas.',
    (replica) => divergenceOf(replica) !== null,
  ],
  [
    'rebuild_timestamp_seconds',
    'When it was last found to differ and was rebuilt, or 0.',
    ({ lastRebuild }) => (lastRebuild?.atEpochMs ?? 0) / 1_000,
  ],
];

const flowGauges: GaugeTable<TableHost> = [
  [
    'mastered_devices',
    'Devices that this node is the master of.',
    (host) => host.replicas().filter(({ masterTerm }) => masterTerm).length,
  ],
  ['held_flows', 'Flows on this node, as a master or a backup.', (host) => totalHeld(host, 'count')],
  ['held_bytes', 'Their size.', (host) => totalHeld(host, 'bytes')],
  ['checkpoint_failing', '1 while checkpoints cannot be written.', (host) => host.isCheckpointFailing],
];

export function addStateGauges(
  registry: Registry,
  node: () => AtomixNode | null,
  tls: LiveTls | undefined,
): void {
  const add = <Source>(
    prefix: string,
    gauges: GaugeTable<Source>,
    sources: () => readonly (Source | null | undefined)[],
    label?: { name: string; read: (source: Source) => string | number },
  ): void => {
    for (const [name, help, read] of gauges) {
      new Gauge({
        name: `atomix_${prefix}_${name}`,
        help,
        labelNames: label === undefined ? [] : [label.name],
        registers: [registry],
        collect(): void {
          this.reset();
          // `reset` sets a gauge without labels to 0. Remove that series, so that a missing value is not reported as 0.
          if (label === undefined) this.remove();
          for (const source of sources()) {
            if (!source) continue;
            const value = read(source);
            if (value !== null) this.set(label ? { [label.name]: label.read(source) } : {}, Number(value));
          }
        },
      });
    }
  };
  const replicas = (): readonly Replica[] => node()?.member?.replicas ?? [];
  // The role 'none' means that this node is not a member of the partition.
  const members = (): Replica[] => replicas().filter(({ raft }) => raft.role !== 'none');
  const hosts = (): TableHost[] => node()?.member?.flows.hosts ?? [];
  const partitionLabel = { name: 'partition', read: (replica: Replica): number => replica.partition };
  add('node', nodeGauges, () => [node()]);
  add('certificate', certificateGauges, () => [tls && new X509Certificate(tls().cert)]);
  add('partition', replicaGauges, members, partitionLabel);
  add('partition', divergenceGauges, replicas, partitionLabel);
  add('flow_node', flowGauges, hosts, { name: 'name', read: (host) => host.table.name });
}

function spareVoters({ leaderComponents, raft }: Replica): number | null {
  if (leaderComponents === null) return null;
  const voters = voterIds(raft.log.membership);
  const caughtUp = voters.filter((id) => leaderComponents.leaderState.isCaughtUp(id));
  return caughtUp.length - Math.floor(voters.length / 2) - 1;
}

function totalHeld(host: TableHost, figure: 'count' | 'bytes'): number {
  return host.replicas().reduce((sum, { buckets }) => sum + buckets[figure], 0);
}
