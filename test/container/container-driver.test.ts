import { Cluster, type Node } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { driverSuite } from '../support/drivers/lifecycle-suite.js';
import { atomixTest } from '../support/drivers/probes.js';
import { eventually } from '../support/eventually.js';

const cleanup = cleanupAfter(afterAll);

// `npm run kind:up` has tagged the image as latest and as dev.
driverSuite(cleanup, 'container', 'dev');

test("a container has its subnet, CPU set and memory limit, and its cuts are the kernel's", async () => {
  const dataDir = cleanup.folder();
  const cluster = new Cluster('suite-limits', { driver: 'container', dataDir });
  cleanup.add(() => cluster.teardown());
  await cluster.network.setup({ supernet: '172.30.0.0/16' });
  expect([await cluster.network.subnet, await cluster.network.gateway]).toEqual([
    '172.30.0.0/24',
    '172.30.0.1',
  ]);
  await cluster.network.teardown();
  await expect(cluster.network.teardown()).rejects.toThrow('Unknown network: suite-limits');

  const line =
    'cluster suite-limits setup -n 1 --driver container --subnet 172.30.9.0/24 --gateway 172.30.9.10 --cpu 0 --memory-limit 600m';
  expect(await atomixTest(`${line} --data-dir ${dataDir}`).ended).toMatchObject({ code: 0, stderr: '' });
  const added = await cluster.addNode();
  const [first] = (await cluster.nodes()) as [Node];
  expect([first.ip, added.ip, added.address]).toEqual(['172.30.9.11', '172.30.9.12', 'suite-limits-2:5679']);
  expect(
    (await added.run('node', '-p', '`${os.availableParallelism()} ${process.constrainedMemory() / 2 ** 20}`'))
      .output,
  ).toBe('1 600\n');

  const source = `net.connect({ host: '${added.ip}', port: 5679, timeout: 1000 }).on('connect', () => process.exit(0)).on('timeout', () => process.exit(7))`;
  const exitCode = async () => (await first.run('node', '-e', source)).exitCode;
  await (await first.partition(added)).during(async () => expect(await exitCode()).toBe(7));
  await eventually(async () => expect(await exitCode()).toBe(0));
}, 300_000);
