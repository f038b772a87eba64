import { spawn } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';
import type { Report } from './main.js';
import { plantedBugs } from './planted-bugs.js';
import type { SimulationName } from './simulations.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

export interface RunOptions {
  readonly first: number;
  readonly count: number;
  readonly jobs?: number;
  readonly trace?: boolean;
  readonly plant?: string;
  readonly story?: SimulationName;
}

/** Runs seeds in child processes, from a bundle: several times faster than under jest, and open to planted bugs. */
export async function runSeeds({
  first,
  count,
  jobs = 1,
  trace = false,
  plant,
  story = 'primitives',
}: RunOptions): Promise<Report> {
  const outfile = join(root, '.build', `simulator-${plant ?? 'plain'}-${story}.mjs`);
  await build({
    entryPoints: [join(root, 'test/simulation/main.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    sourcemap: true,
    plugins: plant === undefined ? [] : [plantBugPlugin(plant)],
  });
  const share = Math.ceil(count / jobs);
  const reports = await Promise.all(
    Array.from({ length: Math.ceil(count / share) }, async (_, job) => {
      const range = [
        '--first',
        String(first + job * share),
        '--count',
        String(Math.min(share, count - job * share)),
      ];
      const flags = ['--enable-source-maps', '--max-semi-space-size=32'];
      const child = spawn(
        process.execPath,
        [...flags, outfile, ...range, ...(trace ? ['--trace'] : []), '--story', story],
        {
          stdio: ['ignore', 'pipe', 'inherit'],
        },
      );
      return JSON.parse(await text(child.stdout)) as Report;
    }),
  );
  return reports.reduce(merge);
}

export function plantBugPlugin(name: string): Plugin {
  const bug = plantedBugs[name];
  if (bug === undefined)
    throw new Error(`no bug is named ${name}. Choose from: ${Object.keys(plantedBugs).join(', ')}`);
  return {
    name: 'plant',
    setup(bundler) {
      for (const { file, correct, planted } of bug.also ? [bug, bug.also] : [bug]) {
        bundler.onLoad({ filter: new RegExp(`${file}$`) }, async ({ path }) => {
          const source = await readFile(path, 'utf8');
          if (!source.includes(correct))
            throw new Error(`${file} no longer has the code that ${name} replaces`);
          return { contents: source.replace(correct, planted), loader: 'ts' };
        });
      }
    },
  };
}

function merge(a: Report, b: Report): Report {
  const counts = { ...a.counts };
  for (const [what, count] of Object.entries(b.counts)) counts[what] = (counts[what] ?? 0) + count;
  return { passed: a.passed + b.passed, steps: a.steps + b.steps, counts, failure: a.failure ?? b.failure };
}
