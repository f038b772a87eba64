import { BackupCursors } from '../../node/partition/backup-cursors.js';
import type { FrozenState } from '../../node/partition/snapshot-codec.js';
import { limits } from '../../protocol/limits.js';

function* twoChunks() {
  yield { bytes: Buffer.from('first'), last: false };
  yield { bytes: Buffer.from('last'), last: true };
  return undefined;
}

const lastChunk = { $case: 'backupChunk', value: { chunk: Buffer.from('last'), isLast: true } };
const notFound = { $case: 'failure', value: { code: 'NotFound' } };

function cursorsAfter(backupCount: number) {
  const cursors = new BackupCursors(() => ({ chunks: twoChunks(), release() {} }) as FrozenState);
  for (let backup = 0; backup < backupCount; backup++) {
    cursors.read({ cursorId: `${backup}`, index: 0 }, 0);
    expect(cursors.read({ cursorId: `${backup}`, index: 1 }, 0)).toEqual(lastChunk);
  }
  return cursors;
}

test('the last chunk can be read again for a minute, in case its reply was lost', () => {
  const cursors = cursorsAfter(1);
  cursors.tick(60_000);
  expect(cursors.read({ cursorId: '0', index: 1 }, 60_000)).toEqual(lastChunk);
  cursors.tick(60_001);
  expect(cursors.read({ cursorId: '0', index: 1 }, 60_001)).toMatchObject(notFound);
});

test('finished backups do not count towards the limit, and only the latest are remembered', () => {
  const cursors = cursorsAfter(limits.partitionBackups + 1);
  expect(cursors.read({ cursorId: '0', index: 1 }, 0)).toMatchObject(notFound);
  expect(cursors.read({ cursorId: '1', index: 1 }, 0)).toEqual(lastChunk);
});
