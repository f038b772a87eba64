import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { BackupRead, ResponseBody } from '../../protocol/messages.js';
import type { FrozenState } from './snapshot-codec.js';

/** An idle cursor is dropped, because its frozen state keeps every value that is overwritten later in memory. */
const idleMsMax = 60_000;

interface Cursor {
  readonly chunks: FrozenState['chunks'];
  index: number;
  answer: ResponseBody | null;
  usedAtMs: number;
}

/** The backups that clients are reading from a leader, chunk by chunk. The cursors are lost when its term ends. */
export class BackupCursors {
  private readonly cursors = new Map<string, Cursor>();
  private readonly freeze: () => FrozenState;

  constructor(freeze: () => FrozenState) {
    this.freeze = freeze;
  }

  read({ cursorId, index }: BackupRead, nowMs: number): ResponseBody {
    if (index === 0 && !this.cursors.has(cursorId)) {
      if (this.cursors.size >= limits.partitionBackups)
        return failed(
          'LimitExceeded',
          `${limits.partitionBackups} backups are under way. Try again in a minute.`,
        );
      this.cursors.set(cursorId, { chunks: this.freeze().chunks, index: -1, answer: null, usedAtMs: nowMs });
    }
    const cursor = this.cursors.get(cursorId);
    if (cursor?.index === index && cursor.answer) return cursor.answer;
    const next = cursor?.index === index - 1 ? cursor.chunks.next().value : undefined;
    if (!cursor || !next) return failed('NotFound', 'this leader does not have that backup. Start it again.');
    const answer: ResponseBody = { $case: 'backupChunk', value: { chunk: next.bytes, isLast: next.last } };
    if (next.last) this.cursors.delete(cursorId);
    else Object.assign(cursor, { index, answer, usedAtMs: nowMs });
    return answer;
  }

  tick(nowMs: number): void {
    for (const [cursorId, { usedAtMs }] of this.cursors) {
      if (nowMs - usedAtMs > idleMsMax) this.cursors.delete(cursorId);
    }
  }
}
