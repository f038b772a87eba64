// Computes the digest by which replicas compare their states, and decides from a set of digests which replica is right.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { NodeList, type StateDigest } from '../../protocol/messages.js';
import { paginate } from '../primitives/pages.js';
import { isMajority } from '../raft/membership.js';
import type { FreezeScope } from '../store/ordered-store.js';
import type { PartitionState } from './partition-state.js';

/** Raise this whenever the same state would hash differently, or upgraded replicas would seem to have diverged. */
export const digestVersion = 1;

/** How many hex digits of the SHA-256 hash are kept. */
const hashLength = 32;
const sessionsPerStep = 1_000;

/**
 * Freezes the state now, and returns a generator that computes its hash, one page per step. Kept results are
 * left out: they are only a cache of replies, which a replica may drop, and their messages change between releases.
 */
export function hashState(state: PartitionState, scope: FreezeScope): Generator<void, string> {
  const { nodeList, restore, sessions, primitives } = state;
  const header = [primitives.lastId, primitives.counterFloor, Object.entries(restore.progress).sort()];
  const frozenSessions = [...sessions.byId.values()].map((session) => [
    session.toStored(),
    session.nextSequence,
  ]);
  const frozenPrimitives = [...primitives.byId.values()].map(
    ({ id, name, type, events, declared, machine }) => ({
      description: [id, name, type.kind, events.lastSequence, declared],
      pages: machine.freeze(scope),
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
 * - `agrees`, `differs`: the digest does or does not match the state that is approved or that a majority has. A state
 *   is approved when an administrator has chosen it, because no state had a majority.
 * - `disputed`: the voters' digests differ, and no state is approved or has a majority yet.
 * - `pending`: the digests so far agree, but too few voters have reported to make a majority.
 */
export type DigestVerdict = 'agrees' | 'differs' | 'disputed' | 'pending';

/** `digests` holds each member's latest digest by member id, including `own`. */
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
