import { limits } from '../../protocol/limits.js';
import type { StoredBytes } from '../store/stored-bytes.js';

const idleMsMax = 30_000;
/** When there is no room for a new cursor, cursors that have been idle this long are evicted. */
const evictableAfterIdleMs = 5_000;

/** Identifies one version of the values of one multimap key. */
export interface CursorId {
  /** Identifies the multimap's state machine, because two multimaps can have the same key and version. */
  readonly machineId: symbol;
  readonly key: StoredBytes;
  readonly version: number;
}

export interface Cursor extends CursorId {
  readonly values: readonly StoredBytes[];
  readonly bytes: number;
  /** Readers that have not had the last page. Retries make the count inexact, which at worst makes a reader restart. */
  readerCount: number;
  usedAtMs: number;
}

/**
 * Copies of the large multimap keys that a node's clients are reading in pages, each frozen at one version. Readers of
 * the same version share a cursor. Cursors are not replicated: a reader whose cursor is gone starts again.
 */
export class ReadCursors {
  /** An array is enough. Only a key larger than a page gets a cursor, so `nodeCursorBytes` keeps cursors few. */
  private cursors: Cursor[] = [];
  private nowMs = 0;

  find({ machineId, key, version }: CursorId): Cursor | undefined {
    const cursor = this.cursors.find(
      (other) => other.version === version && other.machineId === machineId && other.key === key,
    );
    if (cursor) cursor.usedAtMs = this.nowMs;
    return cursor;
  }

  /**
   * Returns undefined while cursors in use fill `nodeCursorBytes`. They are not evicted, so that their readers can
   * finish.
   */
  open(name: CursorId, values: Iterable<StoredBytes>, bytes: number): Cursor | undefined {
    if (this.isFull)
      this.keepOnly((cursor) => cursor.readerCount > 0 && this.idleMs(cursor) < evictableAfterIdleMs);
    if (this.isFull) return undefined;
    const cursor = { ...name, values: [...values], bytes, readerCount: 0, usedAtMs: this.nowMs };
    this.cursors.push(cursor);
    return cursor;
  }

  tick(nowMs: number): void {
    this.nowMs = nowMs;
    this.keepOnly((cursor) => this.idleMs(cursor) < idleMsMax);
  }

  private get isFull(): boolean {
    return this.cursors.reduce((bytes, cursor) => bytes + cursor.bytes, 0) >= limits.nodeCursorBytes;
  }

  private keepOnly(isWanted: (cursor: Cursor) => boolean): void {
    this.cursors = this.cursors.filter(isWanted);
  }

  private idleMs({ usedAtMs }: Cursor): number {
    return this.nowMs - usedAtMs;
  }
}
