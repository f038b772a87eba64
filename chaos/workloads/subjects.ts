import type { WorkloadKind } from '../history/format.js';
import { ContestSubject, openElection, openLock } from './contest-subject.js';
import { FlowSubject } from './flow-subject.js';
import { KeyedSubject, movingKeys, singleKey } from './keyed-subject.js';
import { MapSubject, uniqueValues } from './map-subject.js';
import { QueueSubject } from './queue-subject.js';
import type { Subject } from './subject.js';

const multimapValues = ['a', 'b', 'c'];

/** Creates the workload for a primitive of each kind, given the primitive's name. */
export const subjects: Record<WorkloadKind, (name: string) => Subject> = {
  AtomicMap: (name) => new MapSubject(name, movingKeys(), uniqueValues()),
  AtomicValue: valueSubject,
  AtomicCounter: counterSubject,
  DistributedSet: setSubject,
  Multiset: multisetSubject,
  Multimap: multimapSubject,
  WorkQueue: (name) => new QueueSubject(name),
  LeaderElector: (name) => new ContestSubject((seat) => openElection(name, seat)),
  AtomicLock: (name) => new ContestSubject((seat) => openLock(name, seat)),
  FlowTable: (name) => new FlowSubject(name),
};

function valueSubject(name: string): Subject {
  const values = uniqueValues();
  return new KeyedSubject(singleKey, async ({ atomix, process, random }) => {
    const register = await atomix.value<string>(name);
    const write = (key: string): Promise<boolean> => {
      const value = values.next(random);
      return process.call('write', [key, value], async () => [
        (await register.set(value)).previous?.value ?? null,
      ]);
    };
    return {
      read: (key) => process.call('read', [key], async () => [(await register.get())?.value ?? null]),
      writes: [
        write,
        (key) => process.call('delete', [key], async () => [(await register.delete())?.value ?? null]),
      ],
    };
  });
}

function counterSubject(name: string): Subject {
  return new KeyedSubject(singleKey, async ({ atomix, process }) => {
    const counter = await atomix.counter(name);
    return {
      read: (key) => process.call('read', [key], async () => [await counter.get()]),
      writes: [(key) => process.call('add', [key, 1], async () => [await counter.increment()])],
    };
  });
}

function setSubject(name: string): Subject {
  return new KeyedSubject(movingKeys(), async ({ atomix, process }) => {
    const set = await atomix.set<string>(name);
    return {
      read: (key) => process.call('contains', [key], async () => [await set.contains(key)]),
      writes: (['add', 'remove'] as const).map(
        (change) => (key) => process.call(change, [key], async () => [await set[change](key)]),
      ),
    };
  });
}

function multisetSubject(name: string): Subject {
  return new KeyedSubject(movingKeys(), async ({ atomix, process, random }) => {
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

function multimapSubject(name: string): Subject {
  return new KeyedSubject(movingKeys(), async ({ atomix, process, random }) => {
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
