// Installs each earlier release from its own chart, image and manifests, and upgrades it as the manual says.
import { dirname, join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { buildRelease, releases } from '../upgrade/release.js';
import { engine, helm, kubectl, Namespace, patiently, resource, testTimeoutMs } from './kubectl.js';
import { LedgerClient } from './ledger-client.js';

const cleanup = cleanupAfter(afterEach);
const repository = 'localhost/atomix-ts';

async function loadImage(folder: string, tag: string) {
  const [image, archive] = [`${repository}:${tag}`, join(cleanup.folder(), 'image.tar')];
  const base = process.env.BASE_IMAGE ? ['--build-arg', `BASE_IMAGE=${process.env.BASE_IMAGE}`] : [];
  await engine('build', '--load', '--tag', image, ...base, folder);
  await engine('save', '--output', archive, image);
  expect(await launch('kind', ['load', 'image-archive', '--name', 'atomix', archive]).ended).toMatchObject({
    code: 0,
  });
}

test.each(releases)(
  "helm upgrade from %s fails no call, and that release's manifests and values apply unchanged",
  async (commit) => {
    const old = dirname(buildRelease(commit));
    await loadImage(old, commit);
    const { image } = JSON.parse(await helm('get values atomix -o json')) as { image: { tag: string } };
    const install = (root: string, tag: string) =>
      helm(
        `upgrade --install atomix ${root}/charts/atomix --values ${old}/charts/atomix/values.yaml ` +
          `--set image.repository=${repository},image.tag=${tag} --wait --timeout 4m`,
      );
    const applyCrds = () => kubectl(['apply', '--server-side', '--force-conflicts', '-f', 'crds/']);
    await helm('uninstall atomix --wait');
    await kubectl(['delete', '-f', 'crds/']);
    cleanup.add(() => applyCrds().then(() => install('.', image.tag)));
    await install(old, commit);

    const space = await Namespace.create(cleanup);
    const demo = 'atomixcluster/demo';
    await space.run(`apply -f ${old}/examples/quickstart.yaml -f ${old}/examples/flow-table.yaml`);
    await space.apply(
      resource('AtomixCluster', 'pinned', { replicas: 1, partitions: 1, image: `${repository}:${commit}` }),
    );
    for (const object of [demo, 'atomixcluster/pinned']) await space.expectReady(object);
    const pinnedPod = await space.field('pod/pinned-0', '{.metadata.uid}');
    const ledger = await LedgerClient.start(space, 'demo');

    await applyCrds();
    await install('.', image.tag);
    const images = () =>
      space.field('pods -l atomix.io/cluster=demo', '{.items[*].spec.containers[0].image}');
    const upgraded = Array(3).fill(`${repository}:${image.tag}`).join(' ');
    await eventually(async () => expect(await images()).toBe(upgraded), patiently);
    await space.expectReady(demo);
    await ledger.expectWritesToGoOn();
    await ledger.expectCleanAudit();

    for (const name of ['quickstart.yaml', 'flow-table.yaml', 'chaos'])
      await space.run(`apply --dry-run=server -f ${old}/examples/${name}`);
    // A cluster that stays on the old image keeps its pod, can start a new one, and gets no client that it would not hold to its rights.
    await space.apply(resource('AtomixClient', 'app', { cluster: 'pinned', read: [{ name: 'a' }] }));
    expect(await space.field('pod/pinned-0', '{.metadata.uid}')).toBe(pinnedPod);
    await space.run('delete pod/pinned-0');
    await space.healthyCluster('pinned');
    await space.expectReady('atomixcluster/pinned');
    await space.expectReady('atomixclient/app', { reason: 'WaitingForCluster' });
  },
  testTimeoutMs,
);
