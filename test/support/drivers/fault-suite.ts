import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, type ClusterOptions, type MemberEvent, type Node } from '../../../testing/index.js';
import type { Cleanup } from '../cleanup.js';
import { launch } from '../command.js';
import { eventually } from '../eventually.js';
import { root } from '../test-cluster.js';
import {
  atomixTest,
  effects,
  reachability,
  waitForReachability,
  oneIsolated,
  readUntil,
  waitUntilServing,
  fullyConnected,
} from './probes.js';

export interface Target {
  readonly name: string;
  readonly options: ClusterOptions;
  /** The same options, for the command. */
  readonly flags: string[];
}

const none = [[], [], []];

/** What every driver can do, on a cluster of three that exists by the time the first test runs. */
export function faultSuite(cleanup: Cleanup, target: () => Target) {
  let cluster: Cluster;
  let [a, b, c] = [] as unknown as [Node, Node, Node];

  const kinds = async () => (await effects(cluster)).map((list) => list?.map((effect) => effect?.$case));

  const observe = async () =>
    (await cluster.context.location.connections(await cluster.context.location.requireNodes())).observe();

  async function command(line: string) {
    const { code, stdout, stderr } = await atomixTest([
      'cluster',
      cluster.name,
      ...line.split(' '),
      ...target().flags,
    ]).ended;
    expect([line, code, stderr]).toEqual([line, 0, '']);
    return stdout;
  }

  beforeAll(async () => {
    cluster = new Cluster(target().name, target().options);
    [a, b, c] = (await cluster.nodes()) as [Node, Node, Node];
  });

  afterEach(async () => {
    expect(await kinds()).toEqual(none);
    await waitForReachability(cluster, fullyConnected);
  });

  afterAll(() => cluster.close());

  describe('the API', () => {
    test('finds nodes by id, by name and by type', async () => {
      expect([await cluster.node(b.id), await cluster.node(b.name), await cluster.node('nobody')]).toEqual([
        b,
        b,
        null,
      ]);
      expect(
        [await cluster.servers(), await cluster.clients(), await cluster.nodes('server')].map(
          ({ length }) => length,
        ),
      ).toEqual([3, 0, 3]);
      expect([b.name, b.type, await b.status, cluster.network.name]).toEqual([
        `${cluster.name}-${b.id}`,
        'server',
        'running',
        cluster.name,
      ]);
      expect(`${b.ip} ${b.address} ${b.localPort}`).toMatch(/^[\d.]+ \S+:\d+ \d+$/);
      await expect(cluster.network.partition(99)).rejects.toThrow('Unknown node: 99');
    });

    test('gives every primitive through a node, and its view of the cluster', async () => {
      await (await a.map<string>('m')).put('k', 'v');
      await (await a.value<number>('v')).set(1);
      await (await a.set<string>('s')).add('e');
      await (await a.multimap('mm')).put('k', 1);
      await (await a.multiset('ms')).add('e', 2);
      await (await a.workQueue('q')).addOne('task');
      await using lead = await (await a.leaderElector('e')).lead('t', 'a');
      await using grant = await (await a.lock('l')).lock();
      expect([
        (await (await b.client.map('m')).get('k'))?.value,
        (await (await b.value('v')).get())?.value,
        await (await b.set('s')).contains('e'),
        await (await b.consistentMultimap('mm')).containsKey('k'),
        await (await b.multiset('ms')).count('e'),
        (await (await b.workQueue('q')).take())?.payload,
        (await (await b.leaderElector('e')).getLeadership('t')).leader?.term,
        await (await b.lock('l')).token(),
        await (await (await b.client.connect()).counter('c')).increment(),
      ]).toEqual(['v', 1, true, true, 2, 'task', lead.term, grant.token, 1]);
      expect([await b.client.status(), (await b.cluster.node()).id]).toEqual([true, b.name]);
      expect((await b.client.cluster.nodes()).map(({ id }) => id)).toEqual([a.name, b.name, c.name]);
    });

    test('isolates a node, whose calls then fail while the others serve, and tells a listener', async () => {
      const events: MemberEvent[] = [];
      const listener = (event: MemberEvent) => events.push(event);
      await b.cluster.addListener(listener);
      const counter = await a.counter('probe');
      {
        // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Its disposal is its use.
        await using _ = await a.isolate();
        await waitForReachability(cluster, '- 2 1');
        await expect(counter.increment(1, { timeoutMs: 1_000 })).rejects.toMatchObject({
          // The outcome is unknown if the node still took itself for the leader, or forwarded the call into the cut.
          code: expect.stringMatching(/^(Unavailable|OutcomeUnknown)$/),
        });
        await waitUntilServing(b);
        await eventually(() => expect(events).toContainEqual({ id: a.name, type: 'REACHABILITY_CHANGED' }));
      }
      await b.cluster.removeListener(listener);
      await waitUntilServing(a);
    });

    test.each<[string, () => ReturnType<Node['isolate']>, string | RegExp]>([
      ['partition', () => cluster.network.partition(a.id, b.name), '2 2 01'],
      ['bipartition', () => cluster.network.bipartition(c), '1 0 -'],
      ['unipartition', () => cluster.network.unipartition(a, b), '12 2 01'],
      ['partitionHalves', () => cluster.network.partitionHalves(), '2 - 0'],
      ['partitionBridge', () => cluster.network.partitionBridge(a), '12 0 0'],
      ['partitionIsolate', () => cluster.network.partitionIsolate(b), '2 - 0'],
      ['partitionRandom', () => cluster.network.partitionRandom(), oneIsolated],
      ['drop', () => b.drop({ probability: '100%' }), /^2? - 0?$|^12 - 01$/],
      ['corrupt', () => c.corrupt({ probability: 1 }), '12 02 -'],
    ])('%s has its effect until its callback ends, also with an error', async (...[, make, expected]) => {
      const undo = await make();
      await expect(
        undo.during(() =>
          waitForReachability(cluster, expected).then(() => Promise.reject(new Error('seen'))),
        ),
      ).rejects.toThrow('seen');
      await undo();
    });

    test('an undo ends its own cut alone, one heal ends them all, and restore ends none', async () => {
      const undoPair = await a.partition(b);
      await a.isolate();
      await a.isolate();
      await undoPair();
      await cluster.network.restore();
      await waitForReachability(cluster, '- 2 1');
      await a.heal(b);
      await waitForReachability(cluster, '1 02 1');
      await a.unisolate();
      await cluster.network.partitionHalves();
      await b.duplicate();
      await cluster.network.heal();
      expect(await kinds()).toEqual([[], ['duplicate'], []]);
      await b.restore();
    });

    test('delay slows writes, and the packet faults have their defaults', async () => {
      const counter = await a.counter('probe');
      await (
        await cluster.network.delay({ latency: 100, jitter: 0 })
      ).during(async () => {
        const beganAtMs = performance.now();
        await counter.increment();
        expect(performance.now() - beganAtMs).toBeGreaterThan(200);
      });
      const { network } = cluster;
      for (const make of [
        () => a.delay(),
        () => network.drop(a),
        () => a.reorder(),
        () => network.duplicate(a),
        () => network.corrupt(a),
      ])
        await make();
      await network.reorder(b, { correlation: '10%' });
      expect(
        (await effects(cluster)).map((list) =>
          list?.map((effect) => Object.values<unknown>({ ...effect!.value })),
        ),
      ).toEqual([
        [
          [50, 10, 0.75, 'Normal'],
          [0.02, 0.25],
          [0.02, 0.5],
          [0.005, 0.05],
          [0.02, 0],
        ],
        [[0.02, 0.1]],
        [],
      ]);
      await waitUntilServing(a);
      await network.restore();
    });

    test('stress ends by its timeout, its undo or a destress', async () => {
      await a.stress({ memory: 1, memoryBytes: '1M', timeout: '3s' });
      expect(await kinds()).toEqual([['stress'], [], []]);
      await eventually(async () => expect(await kinds()).toEqual(none));
      await cluster.stress({ io: 1 });
      await b.destress();
      expect(await kinds()).toEqual([['stress'], [], ['stress']]);
      await cluster.destress();
      await expect(a.stress({ cpu: 99 })).rejects.toThrow('stress workers');
    });

    test('kills and starts nodes, and the data and a cut outlast that', async () => {
      await (await a.value('kept')).set('yes');
      await c.kill();
      await c.waitForStop();
      expect([await c.status, await c.client.status()]).toEqual(['exited', false]);
      await waitUntilServing(a);
      await (
        await a.partition(c)
      ).during(async () => {
        await c.start();
        await waitForReachability(cluster, '1 02 1');
      });
      await c.waitForStart();
      await c.kill();
      await c.recover();
      await cluster.shutdown();
      await cluster.waitForStop();
      await cluster.startup();
      await cluster.restart();
      await cluster.waitForStart();
      expect((await (await c.value('kept')).get())?.value).toBe('yes');
    });

    test('gives the logs so far, as a stream, and from now on', async () => {
      expect(await a.logs()).toContain('"listening"');
      await readUntil(await a.logs(true), '"listening"');
      const attached = await a.attach();
      await (
        await a.duplicate()
      ).during(async () => {
        expect(await readUntil(attached, '"duplicate"')).not.toContain('"listening"');
      });
    });

    test('a fault is renewed while its process lives, and ends when that is killed', async () => {
      const source = `import { Cluster } from 'atomix-ts/testing';
        await new Cluster(${JSON.stringify(cluster.name)}, ${JSON.stringify(target().options)}).network.partitionIsolate(${a.id});
        setTimeout(() => console.log('past its lease'), 12_000); setInterval(() => {}, 1_000);`;
      const { child, output, ended } = launch(process.execPath, ['--input-type=module', '-e', source], {
        cwd: root,
      });
      cleanup.add(() => child.kill('SIGKILL'));
      await eventually(() => expect(output).toEqual({ stdout: 'past its lease\n', stderr: '' }));
      expect(await reachability(cluster)).toBe('- 2 1');
      child.kill('SIGKILL');
      await ended;
      await eventually(async () => expect(await kinds()).toEqual(none));
    });
  });

  describe('the command', () => {
    test('list, nodes and info', async () => {
      expect((await command('list')).split('\n')).toContain(cluster.name);
      const table = (await command('nodes')).split('\n').map((line) => line.split(/ {4,}/));
      expect(table[0]).toEqual([
        'ID',
        'NAME',
        'STATUS',
        'IP',
        'LOCAL PORT',
        'VERSION',
        'PATH',
        'PROFILER PORT',
      ]);
      expect(table[2]).toEqual([
        String(b.id),
        b.name,
        'running',
        b.ip,
        expect.stringMatching(/^\d+$/),
        b.version,
        b.path ?? '-',
        '-',
      ]);
      expect(await command('info')).toMatch(
        new RegExp(
          `^cluster: ${cluster.name}\nnetwork:\n  name: .*\n  subnet: .*\n  gateway: .*\nnodes:\n  ${a.name}:\n    state: running\n    type: server\n    ip: ${a.ip}\n    host port: \\d+\n`,
        ),
      );
    });

    test('the partitions, which stay until heal', async () => {
      const lines = (verb: string) =>
        `${cluster.name} ${verb} link ${a.name}->${b.name}\n${cluster.name} ${verb} link ${b.name}->${a.name}\n`;
      expect(await command(`partition ${a.id} ${b.name}`)).toBe(lines('Cutting off'));
      await waitForReachability(cluster, '2 2 01');
      expect(await command(`heal ${a.id} ${b.id}`)).toBe(lines('Restoring'));
      for (const [line, expected] of [
        [`partition ${c.id}`, '1 0 -'],
        ['partition-halves', '2 - 0'],
        ['partition-random', oneIsolated],
        [`partition-bridge ${b.id}`, '1 02 1'],
        [`partition-isolate ${a.id}`, '- 2 1'],
      ] as const) {
        await waitForReachability(cluster, fullyConnected);
        await command(line);
        await waitForReachability(cluster, expected);
        await command('heal');
      }
    });

    test('the packet faults and stress', async () => {
      const said = [];
      for (const line of [
        'delay -l 20ms -j 5 -c 0.5 -d pareto',
        'drop -p 1%',
        'reorder',
        'duplicate -c 10%',
        'corrupt -p .5%',
        'stress -m 1 -mb 2M -t 10m',
      ]) {
        said.push(
          (await command(`${line} ${b.id}`)).replace(`${cluster.name} `, '').replace(b.name, 'N').trimEnd(),
        );
      }
      expect(said).toEqual([
        'Delaying packets to N (latency=20ms, jitter=5ms, correlation=50%, distribution=pareto)',
        'Dropping packets to N (probability=1%, correlation=25%)',
        'Reordering packets to N (probability=2%, correlation=50%)',
        'Duplicating packets to N (probability=0.5%, correlation=10%)',
        'Corrupting packets to N (probability=0.5%)',
        'Stressing node N (memory=1)',
      ]);
      expect(await kinds()).toEqual([[], ['delay', 'drop', 'reorder', 'duplicate', 'corrupt', 'stress'], []]);
      expect((await effects(cluster))[1]![5]).toMatchObject({
        value: { cpu: 0, memory: 1, memoryBytes: 2 ** 21 },
      });
      expect(await command(`restore ${b.id}`)).toBe(`${cluster.name} Restoring packets to ${b.name}\n`);
      await command('destress');
    });

    test('kill, start and recover, with a heal while the node is down', async () => {
      await command(`partition ${c.id} ${a.id}`);
      expect(await command(`kill ${c.id}`)).toBe(`${cluster.name} Killing node ${c.name}\n`);
      expect(await command('nodes')).toMatch(new RegExp(`${c.name} +exited`));
      await command('heal');
      expect(await command(`start ${c.id}`)).toBe(`${cluster.name} Starting node ${c.name}\n`);
      await waitForReachability(cluster, fullyConnected);
      await command(`kill ${c.name}`);
      expect(await command(`recover ${c.id}`)).toContain(`Recovering node ${c.name}`);
      expect(await c.client.status()).toBe(true);
    });

    test('slow-disk, full-disk and failing-disk, until restore-disk', async () => {
      const logLength = (await b.logs()).length;
      const complainsOf = (code: string) =>
        eventually(async () => {
          await waitUntilServing(a);
          expect((await b.logs()).slice(logLength)).toContain(code);
        });
      expect(await command(`slow-disk ${b.id} -l 20 -t 10m`)).toContain(`disk of ${b.name} (latency=20ms)`);
      await command(`failing-disk ${b.id}`);
      await complainsOf('EIO');
      await command(`full-disk ${b.id}`);
      await complainsOf('ENOSPC');
      expect(await kinds()).toEqual([[], ['slowDisk', 'failingDisk', 'fullDisk'], []]);
      await command('restore-disk');
      await eventually(async () => expect((await observe()).redundancyProblem()).toBeNull());
    });

    test('lose-volume until recover, and a damaged tail until its undo', async () => {
      const idOfC = async () => (await observe()).admin.nodes.find(({ name }) => name === c.name)?.id;
      const formerId = await idOfC();
      await (await a.map('outlasts-disk-faults')).put('key', 'value');
      expect(await command(`lose-volume ${c.id}`)).toContain(`Killing node ${c.name} and deleting its data`);
      expect(await c.status).toBe('exited');
      await command(`recover ${c.id}`);
      expect([formerId, undefined]).not.toContain(await idOfC());
      await eventually(async () => expect((await observe()).redundancyProblem()).toBeNull());

      const logLength = (await b.logs()).length;
      const undo = await b.damageTail();
      expect(await b.status).toBe('exited');
      await undo();
      expect((await b.logs()).slice(logLength)).toMatch(/dropped|"damage"/);
      expect(await b.client.status()).toBe(true);
      expect((await (await c.map('outlasts-disk-faults')).get('key'))?.value).toBe('value');
    }, 240_000);

    test('logs and attach, which Ctrl-C ends quietly', async () => {
      expect(await command(`logs ${b.id}`)).toContain('"listening"');
      const runs = [['logs', '-s'], ['attach']].map((words) =>
        atomixTest(['cluster', cluster.name, ...words, b.name, ...target().flags]),
      );
      cleanup.add(() => runs.forEach(({ child }) => child.kill('SIGKILL')));
      await eventually(
        async () => {
          await (
            await b.reorder()
          )();
          for (const { output } of runs) expect(output.stdout).toContain('"reorder"');
        },
        { everyMs: 500 },
      );
      for (const { child } of runs) child.kill('SIGINT');
      const ends = await Promise.all(runs.map(({ ended }) => ended));
      expect(ends.map(({ code, stdout, stderr }) => [code, stdout.includes('"listening"'), stderr])).toEqual([
        [0, true, ''],
        [0, false, ''],
      ]);
    });

    test('entropy passes, with a report', async () => {
      const output = cleanup.folder();
      const own = target().options.driver === 'kubernetes' ? ['--cluster', cluster.name] : ['-n', '3'];
      const line =
        '--prime 200 -s 20 --ops 40 -t 12s -d 1s --recovery-within 1m crash -r 1s partition -i 2s -b 2s stress -n 5ms -r 2s';
      const { code, stdout, stderr } = await atomixTest([
        'entropy',
        ...target().flags,
        ...own,
        '-o',
        output,
        ...line.split(' '),
      ]).ended;
      expect({ code, stdout, stderr }).toEqual({
        code: 0,
        stderr: '',
        stdout: expect.stringMatching(/Priming[^]*\[controller\] function exit \(delay_random[^]*\nPassed /),
      });
      expect(readFileSync(join(output, 'report.html'), 'utf8')).toMatch(
        /(crash|isolate)_random|partition_bridge/,
      );
      expect(existsSync(join(output, 'history.jsonl'))).toBe(true);
      expect(readFileSync(join(output, 'history.jsonl'), 'utf8')).toContain('"outcome":"agree"');
      expect(await command('list')).not.toContain('entropy-test');
    }, 240_000);
  });
}
