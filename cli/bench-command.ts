import { benchCases } from '../bench/cases.js';
import { type CaseResult, openCases, runCases } from '../bench/run-cases.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { formatTable } from './format.js';
import { stopSignal } from './lifecycle.js';
import type { OutputFormat } from './print-result.js';

export interface BenchFlags extends EndpointFlags {
  readonly case?: readonly string[];
  readonly roundSeconds: number;
  readonly output: OutputFormat;
}

export async function bench(flags: BenchFlags): Promise<void> {
  const pace = { roundMs: 1000 * flags.roundSeconds, signal: stopSignal() };
  const endpoint = await endpointOf(flags, 'client');
  const results: CaseResult[] = [];
  for (const benchCase of benchCases.filter(({ name }) => flags.case?.includes(name) ?? true)) {
    console.error(`Measuring ${benchCase.name}.`);
    results.push(...(await runCases([benchCase], [await openCases([benchCase], endpoint, pace)])).flat());
  }
  if (flags.output === 'json') return console.log(JSON.stringify(results));
  const rows = results.map(({ name, perSecond, medianMs, p99Ms }) => [
    name,
    Math.round(perSecond),
    medianMs.toFixed(2),
    p99Ms.toFixed(2),
  ]);
  console.log(formatTable([['CASE', 'CALLS/S', 'MEDIAN MS', 'P99 MS'], ...rows]));
}
