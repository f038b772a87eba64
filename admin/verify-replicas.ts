// Checks that the replicas of each partition have the same state, by comparing their digests (hashes) at one index.
import { type Clock, sleep } from '../base/clock.js';
import { AtomixError } from '../protocol/errors.js';
import type { NodeStatus, StateDigest } from '../protocol/messages.js';
import { ClusterAdmin } from './cluster-admin.js';
import { divergencesOf, leadersOf, type LeaderView, rebuildsOf } from './cluster-health.js';
import type { NodeAdmin } from './node-admin.js';

const pollIntervalMs = 100;

export interface VerifyOptions {
  readonly clock: Clock;
  readonly timeoutMs: number;
  /**
   * A replica that differs is rebuilt from its peers, which would hide the difference from this check. So a rebuild
   * during the check counts as a difference, and so does one at or after this Unix time.
   */
  readonly sinceEpochMs?: number;
}

export interface Verification {
  /** `unknown` means that some member gave no digest in time. */
  readonly outcome: 'agree' | 'differ' | 'unknown';
  readonly message: string;
}

/** The log index at which the replicas will take their digests, and the term of the leader that chose it. */
interface DigestRequest {
  readonly index: number;
  readonly term: number;
}

/** `admins` is keyed by node name. */
export async function verifyReplicas(
  admins: ReadonlyMap<string, NodeAdmin>,
  { clock, timeoutMs, sinceEpochMs = Infinity }: VerifyOptions,
): Promise<Verification> {
  const deadlineMs = clock.nowMs() + timeoutMs;
  const requests = new Map<number, DigestRequest>();
  const agreements = new Map<number, Verification>();
  const firstStatuses = new Map<string, NodeStatus>();
  for (;;) {
    const { nodes } = await ClusterAdmin.observe(admins);
    for (const node of nodes) if (!firstStatuses.has(node.id)) firstStatuses.set(node.id, node);
    // The nodes' clocks may be off, so a rebuild during the check is found by comparing with each node's first status.
    const earlierRebuilds = rebuildsOf([...firstStatuses.values()]);
    const rebuilds = rebuildsOf(nodes).filter((rebuild) => !earlierRebuilds.includes(rebuild));
    const findings = [...new Set([...divergencesOf(nodes), ...rebuilds, ...rebuildsOf(nodes, sinceEpochMs)])];
    if (findings.length > 0) return { outcome: 'differ', message: findings.join(' ') };

    const leaders = leadersOf(nodes);
    const inconclusiveReasons = leaders.length === 0 ? ['No member of the cluster answers.'] : [];
    for (const [partition, leaderView] of leaders.entries()) {
      if (agreements.has(partition)) continue;
      // Ask again if the leader has changed and may have dropped the entry, or if a snapshot took a member past it.
      if (leaderView && !isRequestCurrent(requests.get(partition), leaderView, nodes))
        await requestDigest(leaderView, admins, requests);
      const result = compareDigests(partition, leaderView, nodes, requests.get(partition));
      if (result.outcome === 'differ') return result;
      if (result.outcome === 'agree') agreements.set(partition, result);
      else inconclusiveReasons.push(result.message);
    }
    if (inconclusiveReasons.length === 0) {
      const messages = leaders.map((_, partition) => agreements.get(partition)?.message);
      return { outcome: 'agree', message: messages.join(' ') };
    }
    if (clock.nowMs() >= deadlineMs) return { outcome: 'unknown', message: inconclusiveReasons.join(' ') };
    await sleep(clock, pollIntervalMs);
  }
}

function isRequestCurrent(
  request: DigestRequest | undefined,
  { status }: LeaderView,
  nodes: readonly NodeStatus[],
): boolean {
  if (request?.term !== status.term) return false;
  return !nodes.some((node) => (node.partitions[status.partition]?.installedIndex ?? 0) >= request.index);
}

async function requestDigest(
  { leader, status }: LeaderView,
  admins: ReadonlyMap<string, NodeAdmin>,
  requests: Map<number, DigestRequest>,
): Promise<void> {
  try {
    const index = await admins.get(leader.name)?.verify(status.partition);
    if (index !== undefined) requests.set(status.partition, { index, term: status.term });
  } catch (error) {
    // The next poll asks the leader again.
    if (!(error instanceof AtomixError)) throw error;
  }
}

function compareDigests(
  partition: number,
  leaderView: LeaderView | null,
  nodes: readonly NodeStatus[],
  request: DigestRequest | undefined,
): Verification {
  const result = (outcome: Verification['outcome'], finding: string): Verification => ({
    outcome,
    message: `Partition ${partition} ${finding}.`,
  });
  if (leaderView === null) return result('unknown', 'has no leader');
  const { digest: expected, members } = leaderView.status;
  const leader = leaderView.leader.name;
  const refusal = `has a leader, ${leader}, that takes no request for a digest. Upgrade it, if it is old`;
  if (!request) return result('unknown', refusal);
  if (!expected?.entry || expected.entry.index < request.index)
    return result('unknown', `has no digest from ${leader}`);

  const { index } = expected.entry;
  const digestOf = (id: string): StateDigest | undefined => {
    const digest = nodes.find((node) => node.id === id)?.partitions[partition]?.digest;
    return digest?.entry?.index === index && digest.version === expected.version ? digest : undefined;
  };
  const missing = members.filter(({ id }) => !digestOf(id)).map(({ name }) => name);
  if (members.some(({ id }) => (digestOf(id) ?? expected).hash !== expected.hash)) {
    const hashes = members.map(({ id, name }) => `${name} has ${digestOf(id)?.hash ?? 'no digest'}`);
    return result('differ', `differs at entry ${index}: ${hashes.join(', ')}`);
  }
  if (missing.length > 0) return result('unknown', `has no digest from ${missing.join(', ')}`);
  return result('agree', `is the same on ${members.length} of ${members.length} members at entry ${index}`);
}
