import { limits } from '../../protocol/limits.js';
import type { StoredBytes } from './stored-bytes.js';

const idleMsMax = 30_000;
/** A cursor that has been idle this long gives way to a new one when there is no room for both. */
const giveWayAfterMs = 5_000;

/** Names one version of one list of values. */
export interface CursorName {
  readonly machineId: symbol;
  readonly key: StoredBytes;
  readonly version: number;
}

export interface Cursor extends CursorName {
  readonly values: readonly StoredBytes[];
  readonly bytes: number;
  /** Those that have not had the last page. Repeated requests make it inexact, which at worst makes a reader start again. */
  readerCount: number;
  usedAtMs: number;
}

/**
 * The lists that a node's clients are reading in pages, each as it was at one version. The readers of a version
 * share its cursor. Cursors are no part of the replicated state: a reader whose cursor is gone starts again.
 */
export class ReadCursors {
  /** Only a list of over a page gets a cursor, so the limit on bytes keeps them few. */
  private cursors: Cursor[] = [];
  private nowMs = 0;

  find({ machineId, key, version }: CursorName): Cursor | undefined {
    const cursor = this.cursors.find(
      (other) => other.version === version && other.machineId === machineId && other.key === key,
    );
    if (cursor) cursor.usedAtMs = this.nowMs;
    return cursor;
  }

  /** Returns nothing while the cursors that are in use fill the limit. They are left to finish, so no reader starves. */
  open(name: CursorName, values: Iterable<StoredBytes>, bytes: number): Cursor | undefined {
    if (this.isFull)
      this.keepOnly((cursor) => cursor.readerCount > 0 && this.idleMs(cursor) < giveWayAfterMs);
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
