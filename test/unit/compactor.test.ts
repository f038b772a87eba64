import { systemClock } from '../../base/clock.js';
import { Compactor } from '../../node/partition/compactor.js';
import type { FrozenState } from '../../node/partition/snapshot-codec.js';
import type { PartitionStore } from '../../node/storage/partition-store.js';
import { FreezeScope } from '../../node/store/ordered-store.js';
import { eventually } from '../support/eventually.js';

test('a snapshot that is forced while another is being written is written after it', async () => {
  const stored: number[] = [];
  let appliedIndex = 1;
  const store = {
    problem: null,
    newSnapshot: () => ({ finish: (index: number) => Promise.resolve(index) }),
    compact: (index: number, onDone: () => void) => stored.push(index) && onDone(),
  };
  const compactor = new Compactor({
    store: store as unknown as PartitionStore,
    clock: systemClock,
    tuning: { snapshotAfterBytes: 1, snapshotAfterEntries: 1 },
    freeze: () =>
      ({ start: { index: appliedIndex }, chunks: [], scope: new FreezeScope() }) as unknown as FrozenState,
    onDone: () => compactor.tick(),
    onError: (error) => stored.push(error as number),
  });
  compactor.recordApplied(1);
  compactor.tick();
  appliedIndex = 2;
  compactor.isForced = true;
  await eventually(() => expect(stored).toEqual([1, 2]));
  expect(compactor.isForced).toBe(false);
});

test('a snapshot outruns a log that grows by many chunks during each write', async () => {
  const chunks = Array.from({ length: 1_000 }, (_, index) => ({
    bytes: Buffer.alloc(1_000),
    last: index === 999,
  }));
  let [writtenCount, grownBytes, isDone] = [0, 0, false];
  const add = (...group: Uint8Array[]) => {
    writtenCount += group.length;
    grownBytes += 10_000;
    compactor.recordApplied(10_000);
    return Promise.resolve();
  };
  const store = { problem: null, newSnapshot: () => ({ add, finish() {} }), compact: () => (isDone = true) };
  const compactor = new Compactor({
    store: store as unknown as PartitionStore,
    clock: { ...systemClock, nowMs: () => 0 },
    tuning: { snapshotAfterBytes: 1, snapshotAfterEntries: 1 },
    freeze: () => ({ start: { index: 1 }, chunks, scope: new FreezeScope() }) as unknown as FrozenState,
    onDone() {},
    onError() {},
  });
  compactor.recordApplied(1);
  compactor.tick();
  await eventually(() => expect(isDone).toBe(true));
  expect(writtenCount).toBe(1_000);
  expect(grownBytes).toBeLessThan(300_000);
});
