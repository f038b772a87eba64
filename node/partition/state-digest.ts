// The digest by which replicas compare their states, and what follows from a set of digests.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { NodeList, type StateDigest } from '../../protocol/messages.js';
import { paginate } from '../primitives/pages.js';
import { isMajority } from '../raft/membership.js';
import type { PartitionState } from './partition-state.js';

/** Raise it whenever the same state would hash differently, or a roll would take every new node for an odd one. */
export const digestVersion = 1;

const hashLength = 32;
const sessionsPerStep = 1_000;

/**
 * Freezes the state now, then hashes one page at each step, and returns the hash. Kept results are left out: they are
 * only a cache of replies, which a replica may drop, and their messages change from one release to the next.
 */
export function hashState(state: PartitionState): Generator<void, string> {
  const { nodeList, restore, sessions, primitives } = state;
  const header = [primitives.lastId, primitives.counterFloor, Object.entries(restore.progress).sort()];
  const frozenSessions = [...sessions.byId.values()].map((session) => [
    session.toStored(),
    session.nextSequence,
  ]);
  const frozenPrimitives = [...primitives.byId.values()].map(
    ({ id, name, type, events, declared, machine }) => ({
      description: [id, name, type.kind, events.lastSequence, declared],
      pages: machine.freeze(),
    }),
  );

  function* steps(): Generator<void, string> {
    const hash = createHash('sha256').update(NodeList.encode(nodeList).finish());
    hash.update(JSON.stringify(header));
    for (const { items } of paginate(frozenSessions, sessionsPerStep, () => 1)) {
      hash.update(JSON.stringify(items));
      yield;
    }
    for (const { description, pages } of frozenPrimitives) {
      hash.update(JSON.stringify(description));
      for (const page of pages) {
        hash.update(`${page.length}:`).update(page);
        yield;
      }
    }
    return hash.digest('hex').slice(0, hashLength);
  }
  return steps();
}

export function areComparable(a: StateDigest, b: StateDigest): boolean {
  return a.version === b.version && isDeepStrictEqual({ ...a.entry }, { ...b.entry });
}

/**
 * - `agrees`, `differs`: with the state that a majority has, or that a person has approved.
 * - `disputed`: voters differ, and there is no such state yet.
 * - `pending`: too few have reported, and those agree.
 */
export type DigestVerdict = 'agrees' | 'differs' | 'disputed' | 'pending';

/** `digests` has the latest of each member by its id, the judged one included. */
export function judgeDigest(
  own: StateDigest,
  digests: ReadonlyMap<string, StateDigest>,
  voters: readonly string[],
): DigestVerdict {
  const comparable = new Map(
    [...digests].filter(([id, other]) => voters.includes(id) && areComparable(own, other)),
  );
  const reports = [...comparable.values()];
  const hasMajority = ({ hash }: StateDigest): boolean =>
    isMajority(voters, (id) => comparable.get(id)?.hash === hash);
  const winner = reports.find(({ isApproved }) => isApproved) ?? reports.find(hasMajority);
  if (winner) return winner.hash === own.hash ? 'agrees' : 'differs';
  return reports.some(({ hash }) => hash !== own.hash) ? 'disputed' : 'pending';
}
