// Runs a range of seeds in this process, and prints a JSON report. runner.ts bundles and starts it.
import { parseArgs } from 'node:util';
import { simulations, type SimulationName } from './simulations.js';

export interface Report {
  passed: number;
  steps: number;
  counts: Record<string, number>;
  failure: { seed: number; problem: string } | null;
}

const { values } = parseArgs({
  options: {
    first: { type: 'string' },
    count: { type: 'string' },
    trace: { type: 'boolean' },
    story: { type: 'string' },
  },
});
const report: Report = { passed: 0, steps: 0, counts: {}, failure: null };
let seed = Number(values.first);

function finish(error?: unknown) {
  if (error !== undefined)
    report.failure = { seed, problem: error instanceof Error ? error.stack! : JSON.stringify(error) };
  process.stdout.write(JSON.stringify(report), () => process.exit(0));
}

// A node's own assertion can fail inside a promise that nobody awaits. That would stop a real node too.
let escaped: unknown;
process.on('unhandledRejection', (error) => (escaped ??= error));

try {
  for (; report.passed < Number(values.count); seed++) {
    const trace = values.trace ? (line: string) => console.error(line) : undefined;
    const { steps, counts } = await simulations[values.story as SimulationName](seed, trace).finally(
      async () => {
        await new Promise(setImmediate);
        if (escaped !== undefined) throw escaped as Error;
      },
    );
    report.passed++;
    report.steps += steps;
    for (const [what, count] of Object.entries(counts))
      report.counts[what] = (report.counts[what] ?? 0) + count;
  }
  finish();
} catch (error) {
  finish(error);
}
