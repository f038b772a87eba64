import { Atomix } from '../client/atomix.js';
import { connectCore } from '../client/connect.js';
import type { ConnectOptions } from '../client/options.js';
import type { BenchCase } from './cases.js';
import { type CaseLoad, prepareLoad } from './loads.js';
import { medianRounds, type RoundOptions, type RoundResult, type Trial, trialOf } from './measure.js';

export type CaseResult = RoundResult & { readonly name: string };

/** Cases that are ready to be measured. */
export interface OpenCases {
  readonly trials: readonly Trial[];
  close(): Promise<void>;
}

/** Connects the clients and prepares each case. Closing the result empties the primitives that the cases used. */
export async function openCases(
  cases: readonly BenchCase[],
  endpoint: ConnectOptions,
  options: RoundOptions,
): Promise<OpenCases> {
  // The endpoint of the command line has an internal option, about which the public `connect` would warn.
  const connect = async (): Promise<Atomix> => new Atomix(await connectCore(endpoint));
  const clients: [Atomix, ...Atomix[]] = [await connect()];
  const loads: CaseLoad[] = [];
  const close = async (): Promise<void> => {
    await Promise.allSettled(loads.map((load) => load.clear()));
    await Promise.all(clients.map((client) => client.close()));
  };
  try {
    while (cases.some((benchCase) => clients.length < benchCase.clients)) clients.push(await connect());
    for (const benchCase of cases) loads.push(await prepareLoad(benchCase, clients));
    return { trials: loads.map((load) => trialOf(load, options)), close };
  } catch (error) {
    await close();
    throw error;
  }
}

/**
 * Measures each case on each side, and then closes the sides. A side is one of the clusters being compared. Returns one
 * list of results for each side.
 */
export async function runCases(
  cases: readonly BenchCase[],
  sides: readonly OpenCases[],
): Promise<CaseResult[][]> {
  try {
    const results = await medianRounds(
      cases.flatMap((_, position) => sides.flatMap((side) => side.trials[position] ?? [])),
    );
    return sides.map((_, side) =>
      cases.map(({ name }, position) => ({
        name,
        ...(results[position * sides.length + side] as RoundResult),
      })),
    );
  } finally {
    await Promise.all(sides.map((side) => side.close()));
  }
}
