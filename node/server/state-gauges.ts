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

const certificateGauges: GaugeTable<LiveTls> = [
  [
    'expiry_timestamp_seconds',
    'When its certificate ends.',
    (tls) => Date.parse(new X509Certificate(tls().cert).validTo) / 1_000,
  ],
  [
    'start_timestamp_seconds',
    'When that began.',
    (tls) => Date.parse(new X509Certificate(tls().cert).validFrom) / 1_000,
  ],
];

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
  [
    'held_flows',
    'Flows on this node, as a master or a backup.',
    (host) => host.replicas().reduce((sum, { buckets }) => sum + buckets.count, 0),
  ],
  [
    'held_bytes',
    'Their size.',
    (host) => host.replicas().reduce((sum, { buckets }) => sum + buckets.bytes, 0),
  ],
  [
    'checkpoint_failing',
    '1 while checkpoints cannot be written.',
    (host) => Number(host.isCheckpointFailing),
  ],
];

export function addStateGauges(
  registry: Registry,
  node: () => AtomixNode | null,
  tls: LiveTls | undefined,
): void {
  const add = <Source>(
    prefix: string,
    gauges: GaugeTable<Source>,
    { label, sources }: { label?: string; sources: () => [value: string | number, source: Source][] },
  ): void => {
    for (const [name, help, read] of gauges) {
      new Gauge({
        name: `atomix_${prefix}_${name}`,
        help,
        labelNames: label === undefined ? [] : [label],
        registers: [registry],
        collect(): void {
          this.reset();
          if (label === undefined) this.remove();
          for (const [value, source] of sources()) {
            const reading = read(source);
            if (reading !== null) this.set(label === undefined ? {} : { [label]: value }, Number(reading));
          }
        },
      });
    }
  };
  const only = <Source>(source: Source | null | undefined): [string, Source][] =>
    source ? [['', source]] : [];
  const members = (): Replica[] => node()?.member?.replicas.filter(({ raft }) => raft.role !== 'none') ?? [];
  const hosts = (): TableHost[] => node()?.member?.flows.hosts ?? [];
  add('node', nodeGauges, { sources: () => only(node()) });
  add('certificate', certificateGauges, { sources: () => only(tls) });
  add('partition', replicaGauges, {
    label: 'partition',
    sources: () => members().map((replica) => [replica.partition, replica]),
  });
  add('partition', divergenceGauges, {
    label: 'partition',
    sources: () => node()?.member?.replicas.map((replica) => [replica.partition, replica]) ?? [],
  });
  add('flow_node', flowGauges, {
    label: 'name',
    sources: () => hosts().map((host) => [host.table.name, host]),
  });
}

function spareVoters({ leaderComponents, raft }: Replica): number | null {
  if (leaderComponents === null) return null;
  const voters = voterIds(raft.log.membership);
  return (
    voters.filter((id) => leaderComponents.leaderState.isCaughtUp(id)).length -
    Math.floor(voters.length / 2) -
    1
  );
}
