import { BackupCursors } from '../../node/partition/backup-cursors.js';
import { FrozenStateLimit } from '../../node/partition/frozen-state-limit.js';
import type { FrozenState } from '../../node/partition/snapshot-codec.js';
import { FreezeScope, OrderedStore } from '../../node/store/ordered-store.js';
import { packNumber } from '../../node/store/stored-bytes.js';
import { limits } from '../../protocol/limits.js';
import { SnapshotChunk } from '../../protocol/messages.js';

const chunkOf = (page: string) =>
  SnapshotChunk.encode({ parts: [{ part: { $case: 'primitivePage', value: Buffer.from(page) } }] }).finish();

function* twoChunks() {
  yield { bytes: chunkOf('first'), last: false };
  yield { bytes: chunkOf('last'), last: true };
  return undefined;
}

const lastChunk = { $case: 'backupChunk', value: { chunk: chunkOf('last'), isLast: true, digests: [] } };
const notFound = { $case: 'failure', value: { code: 'NotFound' } };

function cursorsAfter(backupCount: number) {
  const cursors = new BackupCursors(() => ({ chunks: twoChunks(), scope: new FreezeScope() }) as FrozenState);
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

test('stalled backups together keep no more than one copy of the state, and the last of them can finish', () => {
  const [store, limit] = [new OrderedStore(), new FrozenStateLimit()];
  const overwriteAll = () => {
    for (let key = 0; key < 20; key++) store.set(packNumber(key), packNumber(key), Buffer.alloc(2 ** 20));
  };
  const cursors = new BackupCursors(() => {
    const scope = new FreezeScope();
    store.freeze(scope);
    return limit.add({ chunks: twoChunks(), scope, stateBytes: store.bytes } as FrozenState);
  });
  overwriteAll();
  for (const cursorId of 'abc') {
    cursors.read({ cursorId, index: 0 }, 0);
    overwriteAll();
    limit.enforce();
  }
  const answers = [...'abc'].map((cursorId) => cursors.read({ cursorId, index: 1 }, 0));
  expect(answers).toMatchObject([notFound, notFound, lastChunk]);
});
