import { systemClock } from '../../base/clock.js';
import { Compactor } from '../../node/partition/compactor.js';
import type { FrozenState } from '../../node/partition/snapshot-codec.js';
import type { PartitionStore } from '../../node/storage/partition-store.js';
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
    freeze: () => ({ start: { index: appliedIndex }, chunks: [], release() {} }) as unknown as FrozenState,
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
