// An election's Watch stream.
import { isDeepStrictEqual } from 'node:util';
import { noop } from '../../base/clock.js';
import type { Session } from '../../client/session/session.js';
import type { Election } from '../../protocol/messages.js';
import type { TermResponse } from '../generated/election.js';
import type { PrimitiveCall } from '../primitive-call.js';

export function termOf({ term, leader, candidates }: Election): TermResponse {
  const others = candidates.map(({ nodeId }) => nodeId).filter((nodeId) => nodeId !== leader);
  return { term: { term: BigInt(term), leader: leader ?? '', candidates: others } };
}

/**
 * Gives the topic's term after each change. A gateway that is cut off hears of no change, while the cluster may expire
 * its session and elect another leader. So if the leader entered through this gateway, and the session has lost its
 * lease, the stream says that there is no leader. That happens before the cluster can choose a successor.
 */
export async function* watchElection(
  call: PrimitiveCall<'elector'>,
  topic: string,
): AsyncGenerator<TermResponse> {
  await call.checkCanWatch();
  const present = await call.readPage({ $case: 'get', value: topic });
  const changes = call.changesAfter(present.eventSequence ?? 0);
  let election = present.elections[0] as Election;
  // A Java listener whose first message has no leader would ignore all later messages, so that message is not sent.
  let sent = election.leader === undefined ? termOf(election) : null;
  let nextChange: ReturnType<typeof changes.next> | null = null;
  // A session loses its id when it ends. The id is kept here for as long as the leader belongs to that session.
  let own: { session: Session; id: string } | null = null;
  for (;;) {
    const session = call.runner.handle.options.partition.session();
    if (session.id !== null && !ownsLeader(election, own?.id)) own = { session, id: session.id };
    const leaderSession = ownsLeader(election, own?.id) ? own?.session : undefined;
    const hasLease = leaderSession?.hasLease ?? true;
    const term = termOf(hasLease ? election : { ...election, leader: undefined });
    // Some changes, such as a candidacy that passes to another connection, do not show in a Term.
    if (!isDeepStrictEqual(term, sent)) yield (sent = term);

    nextChange ??= changes.next();
    const next: Awaited<typeof nextChange> | null = await orLeaseChange(nextChange, leaderSession, hasLease);
    if (next === null) continue;
    if (next.done) return;
    if (next.value.after?.topic === topic) election = next.value.after;
    nextChange = null;
  }
}

/** The name of a candidate's owner starts with the id of the owner's session. */
function ownsLeader({ leader, candidates }: Election, sessionId: string | undefined): boolean {
  const owner = candidates.find(({ nodeId }) => nodeId === leader)?.owner;
  return sessionId !== undefined && owner?.startsWith(`${sessionId}/`) === true;
}

/** Waits for the promise, but returns null as soon as the session's `hasLease` differs from `hadLease`. */
async function orLeaseChange<Value>(
  promise: Promise<Value>,
  session: Session | undefined,
  hadLease: boolean,
): Promise<Value | null> {
  if (session === undefined) return await promise;
  let check = noop;
  const leaseChange = new Promise<null>((resolve) => {
    check = (): void => {
      if (session.hasLease !== hadLease) resolve(null);
    };
  });
  session.watchers.add(check);
  check();
  try {
    return await Promise.race([promise, leaseChange]);
  } finally {
    session.watchers.delete(check);
  }
}
