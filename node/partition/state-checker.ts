import type { Clock } from '../../base/clock.js';
import { Command, type EntryId, type StateDigest } from '../../protocol/messages.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { PartitionState } from './partition-state.js';
import { digestVersion, hashState, judgeDigest } from './state-digest.js';

/** How long two replicas that differ wait for a third to break the tie, before they stop serving. */
const tieBreakWithinMs = 5_000;
/** No request for a digest is longer, which saves decoding every other entry twice. */
const requestBytesMax = 16;

export interface StateCheckerParts {
  readonly id: string;
  readonly clock: Clock;
  readonly digestEveryMs: number;
  /** As it was saved before a restart. */
  readonly disputed: StateDigest | undefined;
}

/** A tick like any other to a node of version 0.1.0. */
export function digestRequest(wallTimeMs: number): Uint8Array {
  return Command.encode({
    body: { $case: 'tick', value: {} },
    wantsDigest: true,
    wallTimeMs,
    isFull: false,
  }).finish();
}

export function isDigestRequest({ kind, payload }: LogEntry): boolean {
  return (
    kind === 'command' && payload.length <= requestBytesMax && Command.decode(payload).wantsDigest === true
  );
}

/** Takes one replica's digests, and compares them with those of the other members. */
export class StateChecker {
  /** Its own digest, from when it was disputed until a majority or a person has settled the matter. */
  disputed: StateDigest | undefined;
  /** The latest of each node, this one included. */
  private readonly digests = new Map<string, StateDigest>();
  private hashing: Generator<void, string> | null = null;
  private isJudged = false;
  private tiedSinceMs: number | null = null;
  private dueAtMs: number;
  private readonly parts: StateCheckerParts;

  constructor(parts: StateCheckerParts) {
    this.parts = parts;
    this.disputed = parts.disputed;
    if (parts.disputed) this.digests.set(parts.id, parts.disputed);
    // A node that has just started may have been given another volume, so its first check comes early.
    this.dueAtMs = parts.clock.nowMs() + parts.digestEveryMs / 10;
  }

  get own(): StateDigest | undefined {
    return this.digests.get(this.parts.id);
  }

  /** A dispute keeps its digests, because the approval that ends it names one of them. */
  get isDue(): boolean {
    return this.parts.clock.nowMs() >= this.dueAtMs && this.hashing === null && this.disputed === undefined;
  }

  postpone(): void {
    this.dueAtMs = this.parts.clock.nowMs() + this.parts.digestEveryMs;
  }

  /** For a state that has just applied this entry. It takes the place of any digest that is under way. */
  begin(state: PartitionState, entry: EntryId): void {
    const { id, clock } = this.parts;
    const hashing = (this.hashing = hashState(state));
    const step = (): void => {
      if (this.hashing !== hashing) return;
      const next = hashing.next();
      if (!next.done) return clock.defer(step);
      this.digests.set(id, { entry, version: digestVersion, hash: next.value, isApproved: false });
      this.hashing = null;
      this.isJudged = false;
    };
    clock.defer(step);
  }

  receive(from: string, digest: StateDigest | undefined): void {
    if (digest) this.digests.set(from, digest);
    else this.digests.delete(from);
  }

  /** Makes this replica's state the one that the others must have. False if it is not in dispute with that hash. */
  approve(hash: string): boolean {
    const { own } = this;
    if (this.disputed === undefined || own?.hash !== hash) return false;
    this.digests.set(this.parts.id, { ...own, isApproved: true });
    // The next digest takes the place of this one, so the others get time to hear of the approval first.
    this.postpone();
    return true;
  }

  /** Returns this replica's digest if the state that counts is another. The replica must then be rebuilt. */
  review(voters: readonly string[]): StateDigest | null {
    const { own } = this;
    if (own === undefined || this.isJudged) return null;
    const verdict = judgeDigest(own, this.digests, voters);
    const nowMs = this.parts.clock.nowMs();
    // Only an agreement ends a tie, or a stream of new digests could put the stop off for ever.
    if (verdict === 'disputed') this.tiedSinceMs ??= nowMs;
    if (nowMs - (this.tiedSinceMs ?? nowMs) >= tieBreakWithinMs) this.disputed = own;
    if (verdict === 'agrees') {
      this.isJudged = true;
      this.tiedSinceMs = null;
      this.disputed = undefined;
    }
    return verdict === 'differs' ? own : null;
  }

  /** For when the state is replaced or closed. */
  reset(): void {
    this.digests.clear();
    this.hashing = this.tiedSinceMs = null;
    this.disputed = undefined;
  }
}
