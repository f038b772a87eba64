import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { engine, Namespace, patiently, step, testTimeoutMs } from './kubectl.js';
import { buildGoExample } from './tools.js';

const cleanup = cleanupAfter(afterAll);
let space: Namespace;

/** Waits until both replicas are candidates. */
async function election() {
  const { leader, candidates } = await eventually(async () => {
    const found = await space.atomix<{ leader: { nodeId: string; term: number }; candidates: string[] }>(
      'demo',
      'election get go-scheduler leader',
    );
    expect(found.candidates).toHaveLength(2);
    return found;
  }, patiently);
  return {
    leader: leader.nodeId,
    term: leader.term,
    standby: candidates.find((name) => name !== leader.nodeId)!,
  };
}

const expectLog = (pod: string, text: string) =>
  eventually(async () => expect(await space.run(`logs ${pod} -c scheduler`)).toContain(text), patiently);

beforeAll(async () => {
  const [image, archive] = ['localhost/go-election:dev', join(cleanup.folder(), 'image.tar')];
  await engine('build', '--tag', image, buildGoExample());
  await engine('save', '--output', archive, image);
  execFileSync('kind', ['load', 'image-archive', '--name', 'atomix', archive]);
  space = await Namespace.create(cleanup);
  await space.run('apply -f examples/quickstart.yaml');
  await space.run('apply -k examples/go-election');
  await space.run('rollout status deployment/go-scheduler --timeout=4m');
}, testTimeoutMs);

step('a Go application elects a leader, and the standby takes over when that pod is killed', async () => {
  const { leader, term, standby } = await election();
  await expectLog(leader, `leading in term ${term}`);
  await expectLog(standby, `following ${leader} in term ${term}`);

  // The gateway is killed first, so that it cannot withdraw the candidate, and the session has to expire.
  await space.kill(leader, 'initContainerStatuses');
  await expectLog(standby, `leading in term ${term + 1}`);
});

step('a pod that is deleted hands over too, also while a node of the cluster restarts', async () => {
  const { leader, term, standby } = await election();
  await space.run(`delete pod demo-0 ${leader} --wait=false`);
  await expectLog(standby, `leading in term ${term + 1}`);
  expect(await space.run(`logs ${standby} -c scheduler`)).not.toContain('not in the election');
});
