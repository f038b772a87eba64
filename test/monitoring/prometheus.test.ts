// The rules and the dashboard against a real Prometheus, which scrapes real nodes.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { flowRule } from '../../client/index.js';
import { NodeProcess } from '../../local/node-process.js';
import { addBackupMetrics } from '../../operator/backups/backup-metrics.js';
import { ChaosMetrics } from '../../operator/chaos/chaos-metrics.js';
import { OperatorMetrics } from '../../operator/operator-metrics.js';
import { localPorts } from '../../protocol/node-addresses.js';
import { ensureSecrets, secretFolder } from '../../testing/drivers/container-command.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, root, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 3, partitions: 2 });
const read = (path: string) => readFileSync(root + path, 'utf8');
const [{ rules }] = (
  parse(read('charts/atomix/files/alerts.yaml')) as { groups: [{ rules: { alert: string; expr: string }[] }] }
).groups;
let secured: NodeProcess;
let query: (expression: string) => Promise<{ value: [number, string] }[]>;

/** Only a node with certificates has their gauges. */
async function startSecuredNode(basePort: number) {
  const folder = cleanup.folder();
  await ensureSecrets(folder);
  const extraArguments = [`--secret-dir=${secretFolder(folder, 'peer')}`];
  const node = new NodeProcess({
    name: 'secured',
    folder,
    ports: localPorts(basePort, 0),
    command: [process.execPath, atomixScript],
    extraArguments,
  });
  cleanup.add(() => node.kill());
  await node.start();
  return node;
}

beforeAll(async () => {
  const [folder, basePort] = [cleanup.folder(), await cleanup.ports()];
  secured = await startSecuredNode(basePort);
  const targets = [...shared.cluster.nodes, secured].map(({ name, ports }) => ({
    targets: [`127.0.0.1:${ports.metrics}`],
    labels: { namespace: 'shop', atomix_cluster: 'demo', pod: name },
  }));
  const config = {
    global: { scrape_interval: '1s' },
    scrape_configs: [{ job_name: 'atomix', static_configs: targets }],
  };
  writeFileSync(join(folder, 'config.yaml'), JSON.stringify(config));
  const address = `127.0.0.1:${basePort + 50}`;
  const flags = [
    `--config.file=${folder}/config.yaml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
  ];
  const prometheus = launch('prometheus', flags);
  cleanup.add(() => prometheus.child.kill('SIGKILL') && prometheus.ended);
  query = async (expression) => {
    const response = await fetch(`http://${address}/api/v1/query?query=${encodeURIComponent(expression)}`);
    return ((await response.json()) as { data: { result: [] } }).data.result;
  };
});

async function work() {
  const { atomix } = shared;
  const queue = await atomix.workQueue('jobs');
  await queue.addOne(await queue.stats());
  await (await atomix.flowTable('flows')).device('d').add(flowRule({ deviceId: 'd', appId: 1, priority: 1 }));
  await expect(atomix.map('jobs')).rejects.toMatchObject({ code: 'WrongType' });
}

test('each query of the dashboard gives numbers', async () => {
  const { panels } = JSON.parse(read('charts/atomix/files/dashboard.json')) as {
    panels: { targets: { expr: string }[] }[];
  };
  const expressions = panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
  expect(expressions.length).toBeGreaterThan(10);
  for (const expression of expressions) {
    const filled = expression
      .replaceAll('$namespace', 'shop')
      .replaceAll('$cluster', 'demo')
      .replaceAll('$__rate_interval', '1m');
    await eventually(async () => {
      await work();
      const numbers = (await query(filled)).filter(({ value }) => Number.isFinite(Number(value[1])));
      expect([filled, numbers.length > 0]).toEqual([filled, true]);
    });
  }
});

test('the reference has every metric, and the rules use only those', async () => {
  const operator = new OperatorMetrics();
  new ChaosMetrics(operator.registry, () => []);
  addBackupMetrics(operator.registry, () => []);
  const page = await (await fetch(`http://127.0.0.1:${secured.ports.metrics}/metrics`)).text();
  const exposed = [...(page + (await operator.registry.metrics())).matchAll(/^# TYPE (atomix_\w+)/gm)].map(
    ([, name]) => name!,
  );
  const documented = read('docs/monitoring.md').match(/(?<=`)atomix_(?!cluster`)\w+(?=`)/g)!;
  expect([...new Set(documented)].sort()).toEqual(exposed.sort());
  const used = rules.flatMap(({ expr }) => expr.match(/atomix_(?!cluster)\w+/g) ?? []);
  expect(exposed).toEqual(expect.arrayContaining(used.map((name) => name.replace(/_bucket$/, ''))));
});

test('promtool finds that each alert fires when it should, and each is in the runbook', async () => {
  const tests = 'test/monitoring/alerts.test.yaml';
  expect(await launch('promtool', ['test', 'rules', root + tests]).ended).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('SUCCESS'),
  });
  for (const { alert } of rules) {
    expect(read(tests)).toContain(`alertname="${alert}"`);
    expect(read('docs/runbook.md')).toContain(`\n### ${alert}\n`);
  }
});

test('the conditions of the alerts follow real nodes as they go', async () => {
  const holds = async (name: string) =>
    (await query(rules.find(({ alert }) => alert === name)!.expr)).length > 0;
  const expectOnly = (...expected: boolean[]) =>
    eventually(async () =>
      expect([await holds('AtomixQuorumAtRisk'), await holds('AtomixNoLeader')]).toEqual(expected),
    );
  await expectOnly(false, false);
  await shared.atomix.close();
  await shared.cluster.nodes[0]!.kill();
  await expectOnly(true, false);
  await shared.cluster.nodes[1]!.kill();
  await expectOnly(false, true);
});
