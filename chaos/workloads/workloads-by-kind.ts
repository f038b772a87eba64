import type { WorkloadKind } from '../history/format.js';
import { MutualExclusionWorkload, openElection, openLock } from './mutual-exclusion-workload.js';
import { FlowWorkload } from './flow-workload.js';
import { KeyedWorkload, slidingWindowKeys, singleKey } from './keyed-workload.js';
import { MapWorkload, uniqueValues } from './map-workload.js';
import { QueueWorkload } from './queue-workload.js';
import type { PrimitiveWorkload } from './primitive-workload.js';

/** There are only a few values, so that puts and removes often concern the same pair. */
const multimapValues = ['a', 'b', 'c'];

/** Creates the workload for a primitive of each kind, given the primitive's name. */
export const workloadsByKind: Record<WorkloadKind, (name: string) => PrimitiveWorkload> = {
  AtomicMap: (name) => new MapWorkload(name, slidingWindowKeys(), uniqueValues()),
  AtomicValue: valueWorkload,
  AtomicCounter: counterWorkload,
  DistributedSet: setWorkload,
  Multiset: multisetWorkload,
  Multimap: multimapWorkload,
  WorkQueue: (name) => new QueueWorkload(name),
  LeaderElector: (name) => new MutualExclusionWorkload((client) => openElection(name, client)),
  AtomicLock: (name) => new MutualExclusionWorkload((client) => openLock(name, client)),
  FlowTable: (name) => new FlowWorkload(name),
};

function valueWorkload(name: string): PrimitiveWorkload {
  const values = uniqueValues();
  return new KeyedWorkload(singleKey, async ({ atomix, process, random }) => {
    const register = await atomix.value<string>(name);
    const recorded = (found: { value: string } | null): unknown[] => [found?.value ?? null];
    const write = (key: string): Promise<boolean> => {
      const value = values.next(random);
      return process.call('write', [key, value], async () => recorded((await register.set(value)).previous));
    };
    return {
      read: (key) => process.call('read', [key], async () => recorded(await register.get())),
      writes: [write, (key) => process.call('delete', [key], async () => recorded(await register.delete()))],
    };
  });
}

function counterWorkload(name: string): PrimitiveWorkload {
  return new KeyedWorkload(singleKey, async ({ atomix, process }) => {
    const counter = await atomix.counter(name);
    return {
      read: (key) => process.call('read', [key], async () => [await counter.get()]),
      writes: [(key) => process.call('add', [key, 1], async () => [await counter.increment()])],
    };
  });
}

function setWorkload(name: string): PrimitiveWorkload {
  return new KeyedWorkload(slidingWindowKeys(), async ({ atomix, process }) => {
    const set = await atomix.set<string>(name);
    return {
      read: (key) => process.call('contains', [key], async () => [await set.contains(key)]),
      writes: (['add', 'remove'] as const).map(
        (change) => (key) => process.call(change, [key], async () => [await set[change](key)]),
      ),
    };
  });
}

function multisetWorkload(name: string): PrimitiveWorkload {
  return new KeyedWorkload(slidingWindowKeys(), async ({ atomix, process, random }) => {
    const multiset = await atomix.multiset<string>(name);
    return {
      read: (key) => process.call('count', [key], async () => [await multiset.count(key)]),
      writes: (['add', 'remove'] as const).map((change) => (key) => {
        const amount = random.int(1, 2);
        return process.call(change, [key, amount], async () => [await multiset[change](key, amount)]);
      }),
    };
  });
}

function multimapWorkload(name: string): PrimitiveWorkload {
  return new KeyedWorkload(slidingWindowKeys(), async ({ atomix, process, random }) => {
    const multimap = await atomix.multimap<string, string>(name);
    return {
      read: (key) => process.call('get', [key], async () => [[...(await multimap.get(key))]]),
      writes: (['put', 'remove'] as const).map((change) => (key) => {
        const value = random.pick(multimapValues);
        return process.call(change, [key, value], async () => [await multimap[change](key, value)]);
      }),
    };
  });
}
