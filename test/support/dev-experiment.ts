import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { atomixScript } from './test-cluster.js';

interface Options {
  readonly spec: object;
  readonly cluster?: object;
  readonly script?: string;
  readonly flags?: string[];
}

/** `atomix dev` with a cluster named test, and an experiment named x. */
export async function devExperiment(
  cleanup: Cleanup,
  { spec, cluster, script = atomixScript, flags = [] }: Options,
) {
  const dataDir = cleanup.folder();
  const port = await cleanup.ports();
  const apiVersion = 'atomix.io/v1alpha1';
  const items = [
    {
      apiVersion,
      kind: 'AtomixCluster',
      metadata: { name: 'test' },
      spec: { chaos: { enabled: true }, ...cluster },
    },
    { apiVersion, kind: 'ChaosExperiment', metadata: { name: 'x' }, spec: { cluster: 'test', ...spec } },
  ];
  const file = join(dataDir, 'in.json');
  writeFileSync(file, JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  const run = launch(process.execPath, [
    script,
    'dev',
    '-f',
    file,
    '--data-dir',
    dataDir,
    '--port',
    String(port),
    ...flags,
  ]);
  cleanup.add(() => run.child.kill() && run.ended);
  return { ...run, folder: join(dataDir, 'test/experiments/x'), address: `127.0.0.1:${port}` };
}
