import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, createCluster, type DriverName, type Node, withCluster } from '../../../testing/index.js';
import type { Cleanup } from '../cleanup.js';
import { eventually } from '../eventually.js';
import { faultSuite } from './fault-suite.js';
import { atomixTest, roles, waitUntilServing } from './probes.js';

const slowMs = 300_000;

/** The whole suite, for a driver that makes its own nodes. `otherVersion` is a second tag of the image. */
export function driverSuite(cleanup: Cleanup, driver: DriverName, otherVersion: string) {
  const dataDir = cleanup.folder();
  const options = { driver, dataDir };
  const flags = ['--driver', driver, '--data-dir', dataDir];
  const attempt = (line: string) => atomixTest(['cluster', ...line.split(' '), ...flags]).ended;

  async function command(line: string) {
    const { code, stdout, stderr } = await attempt(line);
    expect([line, code, stderr]).toEqual([line, 0, '']);
    return stdout;
  }

  // By name, as cleanup would also take the containers of whoever runs this.
  cleanup.add(async () => {
    for (const name of readdirSync(dataDir)) await attempt(`${name} teardown`);
  });

  describe('on a shared cluster', () => {
    beforeAll(() => new Cluster('suite-shared', options).setup(), slowMs);
    afterAll(() => new Cluster('suite-shared', options).teardown(), slowMs);
    describe('faults:', () => faultSuite(cleanup, () => ({ name: 'suite-shared', options, flags })));
  });

  test(
    'an added server votes, a client forwards, and both go again',
    () =>
      createCluster('consensus', { ...options, nodes: 1, debug: true }, async (cluster) => {
        expect([cluster.name, cluster.path]).toEqual([
          'an-added-server-votes-a-client-forwards-and-both',
          join(dataDir, cluster.name),
        ]);
        const [first] = (await cluster.nodes()) as [Node];
        await (await first.value('kept')).set('yes');
        const client = await cluster.addNode('client');
        const server = await cluster.addNode();
        expect([client.id, server.id, await roles(cluster)]).toEqual([2, 3, ['voter', 'none', 'voter']]);
        expect([await cluster.clients(), await cluster.servers()]).toEqual([[client], [first, server]]);
        expect(await first.logs()).toContain('"level":"debug"');

        await cluster.removeNode(1);
        expect([await cluster.node(1), existsSync(first.path!)]).toEqual([null, false]);
        await expect(server.remove()).rejects.toThrow('the last server');
        expect((await (await client.value('kept')).get())?.value).toBe('yes');
        await client.teardown();
        await client.setup();
        await client.during(waitUntilServing);
        {
          await using added = await cluster.addNode('server');
          expect(added.id).toBe(4);
        }
        expect([await cluster.nodes(), await roles(cluster)]).toEqual([[server], ['voter']]);
      }),
    slowMs,
  );

  test(
    'nodes stop, restart, upgrade and run commands on the same files, which a teardown can keep',
    async () => {
      const cluster = new Cluster('suite-files', options);
      await cluster.setup({ nodes: 1, profile: true });
      const [node] = (await cluster.nodes()) as [Node];
      await (await node.counter('kept')).set(7);
      expect(await (await fetch(`http://127.0.0.1:${node.profilerPort}/json/version`)).text()).toContain(
        'node.js',
      );
      expect(await node.run('sh', '-c', 'ls member; echo "$0" >&2; exit 3', '$(a b)')).toEqual({
        exitCode: 3,
        output: expect.stringMatching(/^(?=[^]*identity)(?=[^]*\$\(a b\))/),
      });
      await node.execute('touch', 'made');
      await eventually(() => expect(existsSync(join(node.path!, 'made'))).toBe(true));
      await node.stop();
      expect([await node.status, await node.logs()]).toEqual([
        'exited',
        expect.stringContaining('"stopped"'),
      ]);
      await expect(node.delay()).rejects.toThrow('must be running');
      await expect(node.waitForStart()).rejects.toThrow('Failed to start node suite-files-1');
      await node.restart();
      await cluster.upgrade(otherVersion);
      expect(node.version).toBe(otherVersion);
      await cluster.upgradeNode(1);
      await node.upgrade();
      await expect(node.upgrade('absent')).rejects.toThrow(/no image|container driver/);
      expect([node.version, await node.status]).toEqual(['latest', 'running']);
      await expect(cluster.setup()).rejects.toThrow('exists');
      await expect(cluster.cleanup()).rejects.toThrow('still has nodes');

      await cluster.teardown({ keep: true });
      await expect(cluster.nodes()).rejects.toThrow('Unknown cluster: suite-files');
      await cluster.setup({ nodes: 1 });
      expect(await (await (await cluster.node(1))!.counter('kept')).get()).toBe(7);
      await cluster.teardown({ keep: true });
      await cluster.cleanup();
      expect(existsSync(cluster.path)).toBe(false);
    },
    slowMs,
  );

  test(
    'a scope removes its cluster after a failure, and withCluster keeps the files of one',
    async () => {
      const scope = { ...options, name: 'suite-scope', nodes: 1 };
      const fail = ({ name }: Cluster) => Promise.reject(new Error(`failed in ${name}`));
      await expect(withCluster({ ...scope, clients: 1 }, fail)()).rejects.toThrow('failed in suite-scope');
      expect(readdirSync(join(dataDir, 'suite-scope'))).toContain('suite-scope-2');
      await expect(createCluster(scope, fail)).rejects.toThrow('failed in suite-scope-x2');
      {
        await using cluster = await createCluster(scope);
        await waitUntilServing((await cluster.node(1))!);
      }
      expect([existsSync(join(dataDir, 'suite-scope-x2')), await command('list')]).toEqual([
        false,
        expect.not.stringContaining('suite-scope'),
      ]);
    },
    slowMs,
  );

  test(
    'the command sets up, resizes, upgrades and tears down',
    async () => {
      const said = (lines: string[]) => lines.map((line) => `suite-cli ${line}\n`).join('');
      const config = join(cleanup.folder(), 'cluster.yaml');
      writeFileSync(
        config,
        '{apiVersion: atomix.io/v1alpha1, kind: AtomixCluster, metadata: {name: a}, spec: {replicas: 2, partitions: 1}}',
      );
      expect(await command(`suite-cli setup -t -c ${config}`)).toBe(
        said([
          'Setting up cluster',
          'Creating network',
          `Running ${driver} suite-cli-1`,
          `Running ${driver} suite-cli-2`,
          'Waiting for cluster bootstrap',
        ]),
      );
      await command('suite-cli add-node -d');
      await command('suite-cli add-node -c consensus');
      await using cluster = new Cluster('suite-cli', { dataDir });
      expect(await roles(cluster)).toEqual(['voter', 'voter', 'none', 'voter']);
      await command('suite-cli remove-node 3');
      await command('suite-cli remove-node suite-cli-4');
      expect(await command('suite-cli stop 2')).toBe(said(['Stopping node suite-cli-2']));
      expect(await command('suite-cli restart 2')).toContain('Restarting node suite-cli-2');
      await command(`suite-cli upgrade -v ${otherVersion}`);
      await command('suite-cli upgrade-node 1');
      expect((await cluster.nodes()).map(({ version }) => version)).toEqual(['latest', otherVersion]);
      expect((await command('suite-cli logs 1')) + (await command('suite-cli logs 2'))).toContain(
        '"level":"trace"',
      );
      expect(await attempt('suite-cli kill 9')).toEqual({ code: 1, stdout: '', stderr: 'Unknown node: 9\n' });

      const lines = (await command('suite-cli teardown -d'))
        .replaceAll('suite-cli ', '')
        .trimEnd()
        .split('\n');
      expect([lines[0], ...lines.slice(1, 5).sort(), ...lines.slice(5)]).toEqual([
        'Tearing down cluster',
        ...['Removing', 'Stopping'].flatMap((verb) =>
          [1, 2].map((id) => `${verb} ${driver} suite-cli-${id}`),
        ),
        'Removing network',
        'Cleaning up cluster state',
      ]);
      for (const action of ['nodes', 'teardown']) {
        expect(await attempt(`suite-cli ${action}`)).toEqual({
          code: 1,
          stdout: '',
          stderr: 'Unknown cluster: suite-cli\n',
        });
      }
    },
    slowMs,
  );

  test(
    'cleanup removes what is left, and nothing else',
    async () => {
      // Containers are found wherever they were made, so this must not meet any that are not ours.
      expect(await command('list')).toBe('');
      mkdirSync(join(dataDir, 'mine'));
      writeFileSync(join(dataDir, 'mine/notes'), 'keep');
      expect(await attempt('mine setup')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining("not a test cluster's"),
      });
      await command('setup -n 1');
      expect(await command('list')).toBe('test\n');
      const node = (await new Cluster('test', options).node(1))!;
      await command('cleanup');
      expect([readdirSync(dataDir), readFileSync(join(dataDir, 'mine/notes'), 'utf8')]).toEqual([
        ['mine'],
        'keep',
      ]);
      expect([await node.client.status(), await command('list')]).toEqual([false, '']);
    },
    slowMs,
  );
}
