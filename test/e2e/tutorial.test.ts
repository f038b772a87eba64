import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { expectBlockToWork, tutorialBlocks, tutorialClone } from '../support/tutorial.js';
import { kubectl, Namespace, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);

test(
  'the steps of the tutorial on Kubernetes work as they are written',
  async () => {
    const cwd = tutorialClone(cleanup);
    const space = await Namespace.create(cleanup);
    // The tutorial's commands name no context, so they get a kubeconfig that knows only this cluster.
    const env = { ...process.env, KUBECONFIG: join(cwd, 'kubeconfig') };
    writeFileSync(env.KUBECONFIG, await kubectl(['config', 'view', '--minify', '--flatten']));
    await expectBlockToWork(
      { source: `kubectl config set-context --current --namespace=${space.name}` },
      { cwd, env },
    );

    const blocks = tutorialBlocks(5, 6);
    expect(blocks.map(({ output }) => output)).toContain('Passed\n');
    for (const { source, output } of blocks) {
      // This suite runs after `npm run kind:up`.
      await expectBlockToWork({ source: source.replace('npm run kind:up\n', ''), output }, { cwd, env });
    }
    expect(existsSync(join(cwd, 'split-brain.html'))).toBe(true);
  },
  testTimeoutMs,
);
