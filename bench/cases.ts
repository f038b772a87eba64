/** One benchmark: a kind of call, how many calls are in flight at once, and the data that they use. */
export interface BenchCase {
  readonly name: string;
  readonly call: 'put' | 'get' | 'task' | 'multimap' | 'multiset';
  readonly inFlight: number;
  /** The number of clients among which the calls in flight are divided. */
  readonly clients: number;
  readonly keys: number;
  readonly valueBytes: number;
}

export function usualCase(call: BenchCase['call'], inFlight: number): BenchCase {
  return { name: `${call}-${inFlight}`, call, inFlight, clients: 1, keys: 10_000, valueBytes: 256 };
}

export const mapCases: readonly BenchCase[] = [
  ...[1, 16, 64, 256, 1_024].map((inFlight) => usualCase('put', inFlight)),
  usualCase('get', 256),
];

export const primitiveCases: readonly BenchCase[] = [
  usualCase('task', 256),
  usualCase('multimap', 256),
  usualCase('multiset', 256),
];

/** The cases in which batching helps little: many separate clients, and large values. */
export const unbatchedCases: readonly BenchCase[] = [
  { ...usualCase('put', 256), name: 'put-256-clients', clients: 256 },
  { ...usualCase('put', 16), name: 'put-100KiB', keys: 100, valueBytes: 100 * 1024 },
];

export const benchCases: readonly BenchCase[] = [...mapCases, ...primitiveCases, ...unbatchedCases];
