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

export function defaultCase(call: BenchCase['call'], inFlight: number): BenchCase {
  return { name: `${call}-${inFlight}`, call, inFlight, clients: 1, keys: 10_000, valueBytes: 256 };
}

export const mapCases: readonly BenchCase[] = [
  ...[1, 16, 64, 256, 1_024].map((inFlight) => defaultCase('put', inFlight)),
  defaultCase('get', 256),
];

export const primitiveCases: readonly BenchCase[] = [
  defaultCase('task', 256),
  defaultCase('multimap', 256),
  defaultCase('multiset', 256),
];

/** The cases in which batching helps little: many separate clients, and large values. */
export const unbatchedCases: readonly BenchCase[] = [
  { ...defaultCase('put', 256), name: 'put-256-clients', clients: 256 },
  { ...defaultCase('put', 16), name: 'put-100KiB', keys: 100, valueBytes: 100 * 1024 },
];

export const benchCases: readonly BenchCase[] = [...mapCases, ...primitiveCases, ...unbatchedCases];
