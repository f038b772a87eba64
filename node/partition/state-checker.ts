import type { Clock } from '../../base/clock.js';
import { Command, type EntryId, type StateDigest } from '../../protocol/messages.js';
import type { LogEntry } from '../raft/log-entry.js';
import { FreezeScope } from '../store/ordered-store.js';
import type { PartitionState } from './partition-state.js';
import { digestVersion, hashState, judgeDigest } from './state-digest.js';

/** How long replicas that differ wait for another replica to break the tie, before they stop serving. */
const tieBreakWithinMs = 5_000;
/** A digest request is never longer than this, so longer entries need not be decoded to rule them out. */
const requestBytesMax = 16;

export interface StateCheckerParts {
  /** This node's id. */
  readonly id: string;
  readonly clock: Clock;
  readonly digestEveryMs: number;
  /** The disputed digest that was saved before the last restart, if any. */
  readonly disputed: StateDigest | undefined;
}

/** Encodes the command that makes every replica take a digest. Version 0.1.0 treats it as an ordinary tick. */
export function encodeDigestRequest(wallTimeMs: number): Uint8Array {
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

/**
 * Takes one replica's digests (hashes of its state at an agreed entry), and compares them with those of the other
 * members. A digest is disputed if the replicas differ and no state has a majority.
 */
export class StateChecker {
  /** This replica's digest while it is disputed. It is cleared once a majority or an administrator picks a state. */
  disputed: StateDigest | undefined;
  /** The latest digest of each node, including this node. */
  private readonly digests = new Map<string, StateDigest>();
  private hashing: Generator<void, string> | null = null;
  /** Whether this replica's latest digest has been found to match the majority's, or the approved digest. */
  private isConfirmed = false;
  /** When the digests first differed without a majority. Null if they have agreed since, or never differed. */
  private tiedSinceMs: number | null = null;
  private dueAtMs: number;
  private readonly parts: StateCheckerParts;

  constructor(parts: StateCheckerParts) {
    this.parts = parts;
    this.disputed = parts.disputed;
    if (parts.disputed) this.digests.set(parts.id, parts.disputed);
    // A node that has just started may have been given a different volume, so its first check comes early.
    this.dueAtMs = parts.clock.nowMs() + parts.digestEveryMs / 10;
  }

  get ownDigest(): StateDigest | undefined {
    return this.digests.get(this.parts.id);
  }

  /** No new digest is due during a dispute, because the approval that ends the dispute names an existing digest. */
  get isDue(): boolean {
    return this.parts.clock.nowMs() >= this.dueAtMs && this.hashing === null && this.disputed === undefined;
  }

  postpone(): void {
    this.dueAtMs = this.parts.clock.nowMs() + this.parts.digestEveryMs;
  }

  /** Starts to hash `state`, which has just applied `entry`, in the background. Any unfinished digest is abandoned. */
  begin(state: PartitionState, entry: EntryId): void {
    const { id, clock } = this.parts;
    const scope = new FreezeScope();
    const hashing = (this.hashing = hashState(state, scope));
    const step = (): void => {
      if (this.hashing !== hashing) return scope.release();
      const next = hashing.next();
      if (!next.done) return clock.defer(step);
      this.digests.set(id, { entry, version: digestVersion, hash: next.value, isApproved: false });
      this.hashing = null;
      this.isConfirmed = false;
    };
    clock.defer(step);
  }

  receive(from: string, digest: StateDigest | undefined): void {
    if (digest) this.digests.set(from, digest);
    else this.digests.delete(from);
  }

  /** Makes this replica's state the authoritative state. Returns false unless it is disputed and has this hash. */
  approve(hash: string): boolean {
    const { ownDigest } = this;
    if (this.disputed === undefined || ownDigest?.hash !== hash) return false;
    this.digests.set(this.parts.id, { ...ownDigest, isApproved: true });
    // The next digest will replace the approved digest, so give the other replicas time to hear of the approval.
    this.postpone();
    return true;
  }

  /** Returns this replica's digest if a different state has won, in which case the replica must be rebuilt. */
  checkForDivergence(voters: readonly string[]): StateDigest | null {
    const { ownDigest } = this;
    if (ownDigest === undefined || this.isConfirmed) return null;
    const verdict = judgeDigest(ownDigest, this.digests, voters);
    const nowMs = this.parts.clock.nowMs();
    // Only agreement resets the timer. Otherwise a stream of new digests could postpone the dispute forever.
    if (verdict === 'disputed') this.tiedSinceMs ??= nowMs;
    if (nowMs - (this.tiedSinceMs ?? nowMs) >= tieBreakWithinMs) this.disputed = ownDigest;
    if (verdict === 'agrees') {
      this.isConfirmed = true;
      this.tiedSinceMs = null;
      this.disputed = undefined;
    }
    return verdict === 'differs' ? ownDigest : null;
  }

  /** Call this when the state is replaced or the replica closes. */
  reset(): void {
    this.digests.clear();
    this.hashing = this.tiedSinceMs = null;
    this.disputed = undefined;
  }
}
