import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type FlowDevice, flowEntry, flowRule, type FlowTable } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, metric, sharedCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 5, partitions: 2 });

const numbers = (count: number) => [...Array(count).keys()];
const ruleFor = ({ id }: FlowDevice, port: number, appId = 1) =>
  flowRule({
    deviceId: id,
    appId,
    priority: 10,
    selector: { inPort: port },
    treatment: [{ type: 'OUTPUT', port: 1 }],
  });
const nodeNamed = (name: string | null | undefined) =>
  shared.cluster.nodes.find((node) => node.name === name)!;

describe('a device', () => {
  const newDevice = async () => (await shared.atomix.flowTable('calls')).device(shared.name());

  test('stores entries by identity, whatever their treatment, and gives copies', async () => {
    const device = await newDevice();
    const rule = ruleFor(device, 1);
    expect([
      await device.count(),
      await device.getFlowEntry(rule),
      await device.getFlowEntries(),
      await device.replicas(),
    ]).toEqual([0, null, [], null]);
    const entry = flowEntry(
      { ...rule, treatment: [{ type: 'EXTENSION', name: 'é', rate: [1] }] },
      { state: 'ADDED', packets: 5 },
    );
    const colliding = flowRule({ deviceId: device.id, cookie: rule.id, priority: 11 });
    await Promise.all([
      device.add(rule),
      device.add(entry),
      device.add(ruleFor(device, 1, 2)),
      device.add(colliding),
    ]);
    expect([await device.count(), await device.getFlowEntry(rule)]).toEqual([3, entry]);
    await device.purge(1);
    expect((await device.getFlowEntries()).map(({ appId }) => appId)).toEqual([2]);
    for (const mistake of [undefined, { appId: 2 }, [2]])
      await expect(device.purge(mistake as unknown as number)).rejects.toMatchObject({
        code: 'InvalidArgument',
      });
    await device.purge();
    expect(await device.count()).toBe(0);
    device.close();
    await expect(device.count()).rejects.toMatchObject({ code: 'Closed' });
  });

  test('is written under one id by handles that follow one another, as those of REST do', async () => {
    const idOfNext = async () => {
      const table = await shared.atomix.flowTable('calls');
      const device = table.device('handles');
      await device.add(ruleFor(device, await device.count()));
      await table.close();
      return (table as unknown as { caller: { id: { clientId: string } } }).caller.id.clientId;
    };
    expect(await idOfNext()).toBe(await idOfNext());
    expect(await (await shared.atomix.flowTable('calls')).device('handles').count()).toBe(2);
  });

  test('ignores an update or a removal that is older than the stored entry, or has none', async () => {
    const device = await newDevice();
    const at = (created: number) => flowEntry(ruleFor(device, 1), { created, packets: created });
    await device.update(at(5));
    await device.add(at(10));
    await device.update(at(9));
    expect([await device.remove(at(9)), await device.getFlowEntry(at(0))]).toEqual([null, at(10)]);
    await device.update(at(11));
    expect([await device.remove(at(12)), await device.remove(at(12))]).toEqual([at(11), null]);
    await device.update(at(13));
    expect(await device.count()).toBe(0);
  });

  test('runs an edit again on a conflict, and stores it only with a result', async () => {
    const device = await newDevice();
    const rule = ruleFor(device, 1);
    expect(await device.update(rule, () => 'never')).toBeNull();
    await device.add(rule);
    expect(await device.update(rule, (entry) => void (entry.packets = 99))).toBeNull();
    const other = (await (await shared.cluster.connect()).flowTable('calls')).device(device.id);
    const results = await Promise.all(
      numbers(10).map((turn) => (turn % 2 ? device : other).update(rule, (entry) => ++entry.packets)),
    );
    expect(results.sort((a, b) => a! - b!)).toEqual(numbers(10).map((number) => number + 1));
    await expect(device.update(rule, (entry) => Object.assign(entry, { priority: 1 }))).rejects.toThrow(
      'identity',
    );
  });

  test('stores the entry that an edit returns, and gives up on an edit that hangs', async () => {
    const device = await newDevice();
    const rule = ruleFor(device, 1);
    await device.add(rule);
    await device.update(rule, (entry) => ({ ...entry, state: 'ADDED' }));
    const hanging = device.update(rule, () => new Promise(() => {}), { timeoutMs: 500 });
    await expect(hanging).rejects.toMatchObject({ code: 'Timeout' });
    expect(await device.getFlowEntry(rule)).toMatchObject({ state: 'ADDED' });
  });

  test('can be removed, and comes back empty', async () => {
    const table = await shared.atomix.flowTable('calls');
    const device = table.device(shared.name());
    await Promise.all(numbers(10).map((port) => device.add(ruleFor(device, port))));
    expect([await table.removeDevice(device.id), await table.removeDevice(device.id)]).toEqual([true, false]);
    expect([await device.count(), await device.replicas()]).toEqual([0, null]);
    expect((await toArray(table.devices())).map(({ deviceId }) => deviceId)).not.toContain(device.id);
    await device.add(ruleFor(device, 11));
    expect(await device.getFlowEntries()).toMatchObject([{ selector: { inPort: 11 } }]);
  });

  test('refuses what is too large or for another device, and lists a large table in pages', async () => {
    const device = await newDevice();
    const padded = (port: number, length: number) => ({
      ...ruleFor(device, port),
      selector: { port, pad: 'x'.repeat(length) },
    });
    await expect(device.add(padded(0, 9_000))).rejects.toMatchObject({ code: 'LimitExceeded' });
    await expect(device.add({ ...ruleFor(device, 1), deviceId: 'other' })).rejects.toThrow('Use that device');
    await Promise.all(numbers(1_000).map((port) => device.add(padded(port, 6_000))));
    expect(await device.getFlowEntries()).toHaveLength(1_000);
    expect(
      await Promise.all(numbers(1_000).map((port) => device.getFlowEntry(padded(port, 6_000)))),
    ).not.toContain(null);

    const outcomes = await Promise.allSettled(
      numbers(400).map((port) => device.add({ ...padded(port, 6_000), id: 128n })),
    );
    expect(outcomes.at(-1)).toMatchObject({ status: 'rejected', reason: { code: 'LimitExceeded' } });
    await device.purge();
  });

  test('is served through any node, and by the command', async () => {
    const device = await newDevice();
    for (const [port, { clientAddress: address }] of shared.cluster.nodes.entries()) {
      const atomix = await shared.cluster.connect({ address, discoverNodes: false });
      await (await atomix.flowTable('calls')).device(device.id).add(ruleFor(device, port));
    }
    const address = ['--address', shared.cluster.nodes[0]!.clientAddress];
    const run = async (...args: string[]) =>
      (await launch(process.execPath, [atomixScript, 'flows', ...args, ...address]).ended).stdout;
    expect(await run('add', 'calls', device.id, '{"appId":1,"priority":10,"selector":{"inPort":7}}')).toBe(
      `0x${ruleFor(device, 7).id.toString(16).padStart(16, '0')}\n`,
    );
    expect(await run('list', 'calls', device.id)).toMatch(
      /^ID +APP-ID +TABLE +PRIORITY +STATE.*\n(0x0001.* PENDING_ADD .*\n){6}$/,
    );
    expect(await run('devices', 'calls')).toMatch(new RegExp(`${device.id} +test-\\d +\\d+ +true`));
  });
});

describe('on five nodes, every flow is there', () => {
  const flowsEach = 200;
  let table: FlowTable;
  let devices: FlowDevice[];

  const allReplicas = () => toArray(table.devices());

  async function expectWhole({ rebuilds = 0 } = {}) {
    for (const device of devices) {
      const ports = (await device.getFlowEntries()).map(({ selector }) => selector.inPort!);
      expect(ports.sort((a, b) => a - b)).toEqual(numbers(flowsEach));
    }
    expect(Math.max(...(await allReplicas()).map((device) => device.rebuilds))).toBeLessThanOrEqual(rebuilds);
  }

  /** Each node is master of two devices, and holds just the flows that the log says. */
  function settled() {
    return eventually(async () => {
      const all = await allReplicas();
      expect(all.map(({ master }) => master).sort()).toEqual(
        shared.cluster.nodes.flatMap(({ name }) => [name, name]),
      );
      for (const { active, master, backups, inSync } of all)
        expect([active, inSync.toSorted()]).toEqual([true, [master, ...backups].sort()]);
      for (const node of shared.cluster.nodes) {
        const held = all.filter(({ inSync }) => inSync.includes(node.name)).length * flowsEach;
        expect(await metric(node, 'atomix_flow_node_held_flows{name="five"}')).toBe(held);
      }
    });
  }

  /** Writes until it is stopped, and any failure fails the test. */
  function keepWriting() {
    let isStopped = false;
    const writers = devices.map(async (device) => {
      while (!isStopped) await device.add(ruleFor(device, 0));
    });
    return () => ((isStopped = true), Promise.all(writers));
  }

  beforeAll(async () => {
    table = await shared.atomix.flowTable('five');
    devices = numbers(10).map((number) => table.device(`of:${number}`));
    await Promise.all(
      devices.flatMap((device) => numbers(flowsEach + 20).map((port) => device.add(ruleFor(device, port)))),
    );
    await Promise.all(
      devices.flatMap((device) =>
        numbers(20).map((port) => device.remove(ruleFor(device, flowsEach + port))),
      ),
    );
    await settled();
  });

  test('after a master is killed', async () => {
    await nodeNamed((await devices[0]!.replicas())!.master).kill();
    await expectWhole();
    await shared.cluster.heal();
    await settled();
  });

  test('after a backup restarts empty, also once it is the master', async () => {
    const backup = nodeNamed((await devices[0]!.replicas())!.backups[0]);
    await backup.kill();
    rmSync(join(backup.dataDir, 'member/flows'), { recursive: true });
    await shared.cluster.heal();
    await settled();
    await devices[0]!.moveTo(backup.name);
    await expectWhole();
  });

  test('after a move to a node that was no backup, which fails no call', async () => {
    const stopWriting = keepWriting();
    const { inSync } = (await devices[1]!.replicas())!;
    const { name } = shared.cluster.nodes.find((node) => !inSync.includes(node.name))!;
    await devices[1]!.moveTo(name);
    await stopWriting();
    expect(await devices[1]!.replicas()).toMatchObject({ master: name, active: true });
    await expectWhole();
    await expect(devices[1]!.moveTo('nobody')).rejects.toThrow('Choose from: test-');
  });

  test('after a node stops on purpose, having handed its devices over without a failed call', async () => {
    const stopWriting = keepWriting();
    const node = nodeNamed((await devices[2]!.replicas())!.master);
    await node.stop();
    expect((await allReplicas()).flatMap(({ master, inSync }) => [master, ...inSync])).not.toContain(
      node.name,
    );
    await shared.cluster.heal();
    await stopWriting();
    await settled();
    await expectWhole();
  });

  test('after a clean restart of all five, with the writes of the last moment', async () => {
    await table.configure({ backupPeriodMs: 3_600_000 });
    await Promise.all(devices.map((device) => device.add(flowEntry(ruleFor(device, 3), { packets: 42 }))));
    await Promise.all(shared.cluster.nodes.map((node) => node.stop()));
    await shared.cluster.heal();
    await expectWhole({ rebuilds: 1 });
    for (const device of devices) expect((await device.getFlowEntry(ruleFor(device, 3)))?.packets).toBe(42);
    expect((await allReplicas()).map(({ rebuilds }) => rebuilds)).toContain(1);
    await table.configure({ backupPeriodMs: 200, acknowledge: 'Master' });
    expect(await table.settings()).toEqual({
      backups: 2,
      backupPeriodMs: 200,
      antiEntropyPeriodMs: 5_000,
      acknowledge: 'Master',
    });
    await settled();
  });

  test('with acknowledge Master, after all five stop in turn and the last to stop comes back last', async () => {
    const { nodes } = shared.cluster;
    for (const node of nodes) await node.stop();
    await Promise.all(nodes.slice(0, 4).map((node) => node.start()));
    await eventually(async () => {
      const masters = (await allReplicas()).map(({ master }) => master);
      expect(masters.filter((master) => master === null || master === nodes[4]!.name)).toEqual([]);
    });
    await shared.cluster.heal();
    for (const device of devices) expect(await device.count()).toBe(flowsEach);
  });

  test('and the figures say so, until the table is deleted with its checkpoints', async () => {
    await eventually(async () => {
      const { figures } = (await toArray(shared.atomix.primitives())).find(({ name }) => name === 'five')!;
      expect(figures).toMatchObject({
        devices: 10,
        flows: 10 * flowsEach,
        devicesWithoutBackup: 0,
        devicesWithoutMaster: 0,
      });
    });
    await shared.cluster.deletePrimitive('five');
    await expect(
      eventually(() =>
        devices[0]!.count().then(
          () => Promise.reject(new Error('still there')),
          (error: unknown) => error,
        ),
      ),
    ).resolves.toMatchObject({ code: 'PrimitiveDeleted' });
    for (const { dataDir } of shared.cluster.nodes)
      await eventually(() => expect(readdirSync(join(dataDir, 'member/flows'))).toHaveLength(1));
  });
});
