import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { BackupRead, ResponseBody } from '../../protocol/messages.js';
import { ChunkDigester } from './primitive-digests.js';
import type { FrozenState } from './snapshot-codec.js';

/**
 * A cursor is dropped after this long without a request. It holds a frozen state (a view of the partition as it was
 * when the backup began), which keeps the old values in memory as they are overwritten.
 */
const idleMsMax = 60_000;

interface Cursor {
  readonly frozen: FrozenState;
  readonly digester: ChunkDigester;
  /** The index of the chunk in `answer`, which is kept in case the client asks again. It is -1 before the first. */
  index: number;
  answer: ResponseBody | null;
  usedAtMs: number;
}

/** The backups that clients are reading from a leader, chunk by chunk. The cursors are lost when its term ends. */
export class BackupCursors {
  private readonly cursors = new Map<string, Cursor>();
  /** The last chunk of each recent backup, which its client asks for again if the reply is lost. */
  private readonly finished = new Map<string, Cursor>();
  private readonly freeze: () => FrozenState;

  constructor(freeze: () => FrozenState) {
    this.freeze = freeze;
  }

  read({ cursorId, index }: BackupRead, nowMs: number): ResponseBody {
    const finished = this.finished.get(cursorId);
    if (finished?.index === index && finished.answer) return finished.answer;
    if (index === 0 && !this.cursors.has(cursorId)) {
      if (this.cursors.size >= limits.partitionBackups)
        return failed(
          'LimitExceeded',
          `${limits.partitionBackups} backups are under way. Try again in a minute.`,
        );
      const [frozen, digester] = [this.freeze(), new ChunkDigester()];
      this.cursors.set(cursorId, { frozen, digester, index: -1, answer: null, usedAtMs: nowMs });
    }
    const cursor = this.cursors.get(cursorId);
    if (cursor?.index === index && cursor.answer) return cursor.answer;
    const canGoOn = cursor?.index === index - 1 && !cursor.frozen.scope.isReleased;
    const next = canGoOn ? cursor.frozen.chunks.next().value : undefined;
    if (!cursor || !next) return failed('NotFound', 'this leader does not have that backup. Start it again.');
    const value = { chunk: next.bytes, isLast: next.last, digests: cursor.digester.add(next) };
    const answer: ResponseBody = { $case: 'backupChunk', value };
    Object.assign(cursor, { index, answer, usedAtMs: nowMs });
    if (next.last) this.finish(cursorId, cursor);
    return answer;
  }

  tick(nowMs: number): void {
    for (const cursors of [this.cursors, this.finished]) {
      for (const [cursorId, { usedAtMs, frozen }] of cursors) {
        const isGivenUp = cursors === this.cursors && frozen.scope.isReleased;
        if (nowMs - usedAtMs <= idleMsMax && !isGivenUp) continue;
        frozen.scope.release();
        cursors.delete(cursorId);
      }
    }
  }

  close(): void {
    for (const { frozen } of this.cursors.values()) frozen.scope.release();
    this.cursors.clear();
  }

  private finish(cursorId: string, cursor: Cursor): void {
    cursor.frozen.chunks.return(undefined);
    cursor.frozen.scope.release();
    this.cursors.delete(cursorId);
    this.finished.set(cursorId, cursor);
    const [oldestId = ''] = this.finished.keys();
    if (this.finished.size > limits.partitionBackups) this.finished.delete(oldestId);
  }
}
