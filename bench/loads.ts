// Turns each benchmark case into calls of the public client.
import { randomBytes } from 'node:crypto';
import { type Atomix, bytesCodec, stringCodec } from '../client/index.js';
import type { BenchCase } from './cases.js';
import { type Load, measure } from './measure.js';

export const benchPrimitiveNames = {
  map: 'atomix-bench-map',
  queue: 'atomix-bench-queue',
  multimap: 'atomix-bench-multimap',
  multiset: 'atomix-bench-multiset',
} as const;

/** The step between consecutive keys. A prime step makes the calls reach every key, but not in sorted order. */
const keyStride = 7_919;
/** How many unprocessed tasks may queue up for each add in flight. Beyond that, adds wait for the task processor. */
const backlogTasksPerAdd = 4;

export interface CaseLoad extends Load {
  /** Removes the data that the load has stored. */
  readonly clear: () => Promise<void>;
}

/** Prepares the load of a case. `clients` must have at least `benchCase.clients` entries. */
export function prepareLoad(
  benchCase: BenchCase,
  clients: readonly [Atomix, ...Atomix[]],
): Promise<CaseLoad> {
  switch (benchCase.call) {
    case 'put':
    case 'get':
      return mapLoad(benchCase, clients.slice(0, benchCase.clients));
    case 'task':
      return taskLoad(benchCase, clients[0]);
    case 'multimap':
      return multimapLoad(benchCase, clients[0]);
    case 'multiset':
      return multisetLoad(benchCase, clients[0]);
  }
}

function keyGeneratorFor({ keys: count }: BenchCase): (number: number) => string {
  const keys = Array.from({ length: count }, (_, index) => `key-${(index * keyStride) % count}`);
  return (number) => keys[number % count] as string;
}

async function mapLoad(benchCase: BenchCase, clients: readonly Atomix[]): Promise<CaseLoad> {
  const { inFlight, keys, valueBytes } = benchCase;
  const maps = await Promise.all(
    clients.map((client) => client.map(benchPrimitiveNames.map, { codec: bytesCodec })),
  );
  const mapOf = (caller: number): (typeof maps)[number] =>
    maps[caller % maps.length] as (typeof maps)[number];
  const [keyOf, value] = [keyGeneratorFor(benchCase), randomBytes(valueBytes)];
  const put: Load['call'] = (number, caller) => mapOf(caller).put(keyOf(number), value);
  const clear = (): Promise<void> => mapOf(0).clear();
  if (benchCase.call === 'put') return { inFlight, call: put, clear };
  // Write every key first, so that each get finds a value.
  await measure({ inFlight, call: put }, (calls) => calls < keys);
  return { inFlight, call: (number, caller) => mapOf(caller).get(keyOf(number)), clear };
}

/** Alternates between adding a pair for every key and removing those pairs, so that every call changes something. */
async function multimapLoad(benchCase: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const { inFlight, keys, valueBytes } = benchCase;
  const multimap = await atomix.multimap(benchPrimitiveNames.multimap, {
    keyCodec: stringCodec,
    codec: bytesCodec,
  });
  const [keyOf, value] = [keyGeneratorFor(benchCase), randomBytes(valueBytes)];
  let calls = 0;
  const call = (): Promise<unknown> => {
    const isAdding = Math.floor(calls / keys) % 2 === 0;
    const key = keyOf(calls++);
    return isAdding ? multimap.put(key, value) : multimap.remove(key, value);
  };
  return { inFlight, call, clear: () => multimap.clear() };
}

async function multisetLoad(benchCase: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const multiset = await atomix.multiset(benchPrimitiveNames.multiset, { codec: stringCodec });
  const keyOf = keyGeneratorFor(benchCase);
  const call: Load['call'] = (number) => multiset.add(keyOf(number));
  return { inFlight: benchCase.inFlight, call, clear: () => multiset.clear() };
}

/** Each call adds one task. A round ends only when the queue's own statistics show no unfinished task. */
async function taskLoad({ inFlight, valueBytes }: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const queue = await atomix.workQueue(benchPrimitiveNames.queue, { codec: bytesCodec });
  const payload = randomBytes(valueBytes);
  const waiting: (() => void)[] = [];
  let backlog = 0;
  const onTask = (): void => {
    backlog--;
    waiting.pop()?.();
  };
  await queue.registerTaskProcessor(onTask, backlogTasksPerAdd * inFlight);
  const call = async (): Promise<void> => {
    if (backlog >= backlogTasksPerAdd * inFlight) await new Promise<void>((resolve) => waiting.push(resolve));
    backlog++;
    await queue.addOne(payload);
  };
  const drain = async (): Promise<void> => {
    for (let left = 1; left > 0;) {
      const { totalPending, totalInProgress } = await queue.stats();
      left = totalPending + totalInProgress;
    }
  };
  return { inFlight, call, drain, clear: () => queue.destroy() };
}
