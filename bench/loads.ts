// Each case as calls of the public client.
import { randomBytes } from 'node:crypto';
import { type Atomix, bytesCodec, stringCodec } from '../client/index.js';
import type { BenchCase } from './cases.js';
import { type Load, measure } from './measure.js';

export const benchNames = {
  map: 'atomix-bench-map',
  queue: 'atomix-bench-queue',
  multimap: 'atomix-bench-multimap',
  multiset: 'atomix-bench-multiset',
} as const;

/** A prime, so that the calls reach every key, and not in the keys' order. */
const keyStride = 7_919;
/** For each add in flight. Past that the adds wait for the processor. */
const backlogTasks = 4;

export interface CaseLoad extends Load {
  /** Removes what it has stored. */
  readonly clear: () => Promise<void>;
}

/** `clients` has at least as many as the case needs. */
export function loadOf(benchCase: BenchCase, clients: readonly [Atomix, ...Atomix[]]): Promise<CaseLoad> {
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

function keysOf({ keys: count }: BenchCase): (number: number) => string {
  const keys = Array.from({ length: count }, (_, index) => `key-${(index * keyStride) % count}`);
  return (number) => keys[number % count] as string;
}

async function mapLoad(benchCase: BenchCase, clients: readonly Atomix[]): Promise<CaseLoad> {
  const { inFlight, keys, valueBytes } = benchCase;
  const maps = await Promise.all(clients.map((client) => client.map(benchNames.map, { codec: bytesCodec })));
  const mapOf = (caller: number): (typeof maps)[number] =>
    maps[caller % maps.length] as (typeof maps)[number];
  const [keyOf, value] = [keysOf(benchCase), randomBytes(valueBytes)];
  const put: Load['call'] = (number, caller) => mapOf(caller).put(keyOf(number), value);
  const clear = (): Promise<void> => mapOf(0).clear();
  if (benchCase.call === 'put') return { inFlight, call: put, clear };
  await measure({ inFlight, call: put }, (calls) => calls < keys);
  return { inFlight, call: (number, caller) => mapOf(caller).get(keyOf(number)), clear };
}

/** Passes over the keys add a pair and remove it in turn, so that every call changes something. */
async function multimapLoad(benchCase: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const { inFlight, keys, valueBytes } = benchCase;
  const multimap = await atomix.multimap(benchNames.multimap, { keyCodec: stringCodec, codec: bytesCodec });
  const [keyOf, value] = [keysOf(benchCase), randomBytes(valueBytes)];
  let calls = 0;
  const call = (): Promise<unknown> => {
    const isAdding = Math.floor(calls / keys) % 2 === 0;
    const key = keyOf(calls++);
    return isAdding ? multimap.put(key, value) : multimap.remove(key, value);
  };
  return { inFlight, call, clear: () => multimap.clear() };
}

async function multisetLoad(benchCase: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const multiset = await atomix.multiset(benchNames.multiset, { codec: stringCodec });
  const keyOf = keysOf(benchCase);
  const call: Load['call'] = (number) => multiset.add(keyOf(number));
  return { inFlight: benchCase.inFlight, call, clear: () => multiset.clear() };
}

/** A call is an add. A round ends when the queue itself counts every task as completed. */
async function taskLoad({ inFlight, valueBytes }: BenchCase, atomix: Atomix): Promise<CaseLoad> {
  const queue = await atomix.workQueue(benchNames.queue, { codec: bytesCodec });
  const payload = randomBytes(valueBytes);
  const waiting: (() => void)[] = [];
  let backlog = 0;
  const process = (): void => {
    backlog--;
    waiting.pop()?.();
  };
  await queue.registerTaskProcessor(process, backlogTasks * inFlight);
  const call = async (): Promise<void> => {
    if (backlog >= backlogTasks * inFlight) await new Promise<void>((resolve) => waiting.push(resolve));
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
