import type { Clock } from '../../base/clock.js';
import type { PartitionStore } from '../storage/partition-store.js';
import type { FrozenState } from './snapshot-codec.js';
import type { Tuning } from './tuning.js';

const retryDelayMs = 5_000;
/** A snapshot is written this many times as fast as the log grows, so that the log cannot fill the volume meanwhile. */
const paceFactor = 4;
/** The limits on the chunks that are encoded in one turn of the event loop. */
const turnMsMax = 5;
const turnBytesMax = 16 * 1024 * 1024;

export interface CompactorParts {
  readonly store: PartitionStore;
  readonly clock: Clock;
  readonly tuning: Pick<Tuning, 'snapshotAfterBytes' | 'snapshotAfterEntries'>;
  readonly freeze: () => FrozenState;
  readonly onDone: () => void;
  readonly onError: (error: unknown) => void;
}

/**
 * Writes a snapshot whenever the log reaches half the size of the last snapshot, so the amortized cost of a write is
 * constant. A longer log would slow a restart, and would not fit on the default volume beside two snapshots.
 */
export class Compactor {
  /** Makes a snapshot due however short the log is. It is set when replaying the log might not reproduce the state. */
  isForced = false;
  private logBytes = 0;
  private logEntryCount = 0;
  private compaction: { cancelled: boolean } | null = null;
  private notBeforeMs = 0;
  private readonly parts: CompactorParts;

  constructor(parts: CompactorParts) {
    this.parts = parts;
  }

  recordApplied(bytes: number): void {
    this.logBytes += bytes;
    this.logEntryCount++;
  }

  tick(): void {
    const { store, clock, tuning } = this.parts;
    const isLong =
      this.logBytes >= tuning.snapshotAfterBytes || this.logEntryCount >= tuning.snapshotAfterEntries;
    const isDue = this.isForced || (isLong && this.logBytes >= (store.snapshot?.bytes ?? 0) / 2);
    if (isDue && this.compaction === null && store.problem === null && clock.nowMs() >= this.notBeforeMs)
      void this.compact();
  }

  /** Call this when the log is replaced or closed. It cancels any snapshot in progress, whose state is now obsolete. */
  reset(): void {
    if (this.compaction) this.compaction.cancelled = true;
    this.compaction = null;
    this.logBytes = this.logEntryCount = 0;
  }

  /** Groups the chunks for writing. A group is a single chunk, unless the snapshot has fallen behind the log. */
  private *paced(frozen: FrozenState, startLogBytes: number): Generator<Uint8Array[]> {
    const { clock } = this.parts;
    let group: Uint8Array[] = [];
    let [totalBytes, writtenBytes, startedAtMs] = [0, 0, clock.nowMs()];
    for (const { bytes, last } of frozen.chunks) {
      group.push(bytes);
      totalBytes += bytes.length;
      const isBehind = totalBytes < paceFactor * (this.logBytes - startLogBytes);
      const hasRoom = totalBytes - writtenBytes < turnBytesMax && clock.nowMs() - startedAtMs < turnMsMax;
      if (isBehind && hasRoom && !last) continue;
      yield group;
      [group, writtenBytes, startedAtMs] = [[], totalBytes, clock.nowMs()];
    }
  }

  private async compact(): Promise<void> {
    const { store, clock } = this.parts;
    const compaction = (this.compaction = { cancelled: false as boolean });
    const [coveredBytes, coveredEntries] = [this.logBytes, this.logEntryCount];
    const wasForced = this.isForced;
    const frozen = this.parts.freeze();
    const writer = store.newSnapshot();
    try {
      for (const chunks of this.paced(frozen, coveredBytes)) {
        await writer.add(...chunks);
        if (compaction.cancelled) return await writer.discard();
      }
      const info = await writer.finish(frozen.start.index);
      if (compaction.cancelled) return await writer.discard();
      // A snapshot that was forced after this one began must still be written, because this one has an earlier state.
      if (wasForced) this.isForced = false;
      this.logBytes -= coveredBytes;
      this.logEntryCount -= coveredEntries;
      store.compact(info, () => {
        if (this.compaction === compaction) this.compaction = null;
        this.parts.onDone();
      });
    } catch (error) {
      this.parts.onError(error);
      this.notBeforeMs = clock.nowMs() + retryDelayMs;
      if (this.compaction === compaction) this.compaction = null;
      await writer.discard();
    } finally {
      frozen.scope.release();
    }
  }
}
