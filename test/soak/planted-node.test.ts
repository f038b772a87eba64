import { join } from 'node:path';
import { build } from 'esbuild';
import { plantBugPlugin } from '../simulation/runner.js';
import { cleanupAfter } from '../support/cleanup.js';
import { devExperiment } from '../support/dev-experiment.js';
import { root } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

test('an experiment on nodes that apply a repeated write again ends as Failed', async () => {
  const outdir = join(root, '.build/planted');
  await build({
    entryPoints: [join(root, 'cli/atomix.ts')],
    outdir,
    bundle: true,
    splitting: true,
    platform: 'node',
    target: 'node20.19',
    format: 'esm',
    packages: 'external',
    plugins: [plantBugPlugin('apply-a-repeated-write-again')],
  });
  const faults = [
    { drop: { probability: 0.2 }, target: 'Follower' },
    { duplicate: { probability: 0.2 }, target: 'Leader' },
  ];
  const spec = { duration: '10s', faults, workload: { primitives: ['AtomicCounter'] } };
  const run = await devExperiment(cleanup, {
    spec,
    cluster: { partitions: 1 },
    script: join(outdir, 'atomix.js'),
    flags: ['--until-verdict'],
  });
  const { code, stdout } = await run.ended;
  console.log(stdout);
  expect(stdout).toMatch(
    /x: Failed \(NotLinearizable\)\. No order of calls explains .*\n( {2}line \d+: .*\n)+/,
  );
  expect(code).toBe(1);
}, 600_000);
