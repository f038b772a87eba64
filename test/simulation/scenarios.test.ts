// Chosen situations on the simulated clock, where minutes of waiting cost nothing.
import { bytesCodec } from '../../client/index.js';
import type { Tuning } from '../../node/partition/tuning.js';
import { limits } from '../../protocol/limits.js';
import { seed } from '../support/random.js';
import { connectClient } from './client.js';
import { ReconcileDriver } from './reconcile-driver.js';
import { caughtUpReplicas } from './final-check.js';
import type { Machine } from './machine.js';
import { SimProcess } from './scheduler.js';
import { World } from './world.js';

class ScenarioContext {
  readonly world: World;
  readonly driver: ReconcileDriver;

  constructor(tuning: Partial<Tuning>) {
    this.world = new World({ seed, machineCount: 3, tuning });
    this.driver = new ReconcileDriver(this.world, { nodeCount: 3, partitionCount: 1, replicationFactor: 3 });
  }

  get leader() {
    return this.world.leaderOf(0)!;
  }

  get state() {
    return this.leader.replicas[0]!.state;
  }

  async client(options: Parameters<typeof connectClient>[2] = {}) {
    const process = new SimProcess(this.world.scheduler);
    const seen = { expiries: 0, statuses: [] as string[] };
    const atomix = await connectClient(this.world, process, {
      onSessionExpired: () => seen.expiries++,
      ...options,
    });
    const map = await atomix.map('m');
    await map.put('opened', true);
    map.addStatusChangeListener((status) => seen.statuses.push(status));
    return { process, atomix, map, seen };
  }

  isolate(...machines: Machine[]) {
    for (const { name } of machines) {
      for (const other of this.world.machines)
        this.world.network.cuts.add(`${name}>${other.name}`).add(`${other.name}>${name}`);
    }
  }

  sleep(durationMs: number) {
    return this.world.controlProcess.sleep(durationMs);
  }
}

function scenario(
  name: string,
  script: (stage: ScenarioContext) => Promise<void>,
  tuning: Partial<Tuning> = {},
) {
  test(`${name} (SEED=${seed})`, async () => {
    const stage = new ScenarioContext(tuning);
    const { world, driver } = stage;
    for (const machine of world.machines) machine.start();
    const settled = world.until(
      'the first node to lead',
      () => driver.hasConverged && world.leaderOf(0)?.name === 'n0',
    );
    await world.scheduler.run(Promise.race([driver.run(), settled.then(() => script(stage))]));
  });
}

scenario('a write outlives a power cut on every node just after it is acknowledged', async (stage) => {
  const { map } = await stage.client();
  for (let round = 0; round < 10; round++) {
    await map.put('a', round);
    for (const machine of stage.world.machines) machine.kill({ powerCut: true });
    for (const machine of stage.world.machines) machine.start();
    expect((await map.get('a'))?.value).toBe(round);
  }
});

scenario(
  'a write whose reply is lost with its leader applies once, and returns its first result',
  async (stage) => {
    const { map } = await stage.client();
    const { leader } = stage;
    const write = map.insert('a', 1);
    leader.process!.afterStep = () => {
      stage.world.invariants.check(leader);
      if (leader.replicas[0]!.raft.log.last.index === leader.replicas[0]!.raft.log.commitIndex) return;
      for (const connection of stage.world.network.connections) connection.sever(true);
    };
    await stage.world.until(
      'the write to apply',
      () => stage.state.primitives.byId.get(1)!.machine.figures(0).size === 2,
    );
    leader.kill();
    expect(await write).toEqual({ version: 2, previous: null });
  },
);

scenario('time without a leader counts against neither sessions nor TTLs', async (stage) => {
  const { map, seen } = await stage.client({ sessionTimeoutMs: 5_000 });
  await map.put('a', 1, { ttlMs: 5_000 });
  stage.isolate(...stage.world.machines);
  await stage.sleep(60_000);
  stage.world.network.cuts.clear();
  expect(await map.get('a')).not.toBeNull();
  await stage.sleep(10_000);
  expect(await map.get('a')).toBeNull();
  expect(seen).toEqual({ expiries: 0, statuses: ['SUSPENDED', 'ACTIVE'] });
});

scenario('a TTL never ends early, though it passes through leaders whose clocks differ', async (stage) => {
  const { map } = await stage.client();
  const events = await map.events();
  const startedAtMs = stage.world.scheduler.nowMs;
  await map.put('a', 1, { ttlMs: 30_000 });
  await events.next();
  await stage.sleep(15_000);
  stage.leader.kill();
  expect((await events.next()).value).toMatchObject({ type: 'REMOVE', expired: true });
  // A simulated clock runs up to a tenth fast.
  expect(stage.world.scheduler.nowMs - startedAtMs).toBeGreaterThanOrEqual(30_000 / 1.1);
});

scenario('a client that pauses past its session is told, and goes on with a new one', async (stage) => {
  const { map, seen, process } = await stage.client({ sessionTimeoutMs: 2_000 });
  const [first] = stage.state.sessions.byId.keys();
  process.pause();
  await stage.world.until('the session to expire', () => stage.state.sessions.byId.size === 0);
  process.resume();
  await expect(map.put('a', 1)).rejects.toMatchObject({
    code: expect.stringMatching(/SessionExpired|OutcomeUnknown/),
  });
  await map.put('b', 1);
  expect(await map.get('a')).toBeNull();
  expect(seen).toEqual({ expiries: 1, statuses: ['SUSPENDED', 'ACTIVE'] });
  expect([...stage.state.sessions.byId.keys()]).toEqual([expect.not.stringMatching(first!)]);
});

scenario('a client that is cut off reports it before the cluster ends its session', async (stage) => {
  const follower = stage.world.machines[2]!;
  const { seen } = await stage.client({
    sessionTimeoutMs: 2_000,
    addresses: [follower.name],
    discover: false,
  });
  stage.isolate(follower);
  await stage.world.until('the client to notice', () => seen.statuses.includes('SUSPENDED'));
  expect(stage.state.sessions.byId.size).toBe(1);
  await stage.world.until('the session to expire', () => stage.state.sessions.byId.size === 0);
});

scenario(
  "with a follower gone, the leader's memory and disk stay bounded, and a snapshot brings the follower back",
  async (stage) => {
    const { map } = await stage.client();
    const [leader, , follower] = stage.world.machines as [Machine, Machine, Machine];
    follower.kill();
    for (let count = 0; count < 400; count++) {
      await map.put('a', 'v'.repeat(1_000), { timeoutMs: 100 });
      await stage.sleep(10);
    }
    const { raft, store } = leader.replicas[0]!;
    expect(raft.log.bytesBetween(0)).toBeLessThan(30_000);
    expect(store.bytes).toBeLessThan(50_000);
    follower.start();
    await stage.world.until('the follower to catch up', () => caughtUpReplicas(stage.world, 0) !== null);
    expect(stage.world.counts['snapshot received']).toBe(1);
  },
  { retainedBytes: 10_000, snapshotAfterBytes: 10_000, segmentBytes: 5_000 },
);

scenario(
  'many small writes make a snapshot long before their bytes would, so a restart replays few',
  async (stage) => {
    const { map } = await stage.client();
    for (let count = 0; count < 5_500; count++) await map.put('a', count);
    await stage.world.until('a snapshot', () => stage.leader.replicas[0]!.store.snapshot !== null);
    const { store, state } = stage.leader.replicas[0]!;
    expect(state.appliedIndex - store.snapshot!.index).toBeLessThan(1_000);
  },
);

scenario('a leader whose disk is full hands over, and catches up once space is freed', async (stage) => {
  const { map } = await stage.client();
  const { leader } = stage;
  leader.volume.isFull = true;
  for (let count = 0; count < 5; count++) await map.put('a', count);
  await stage.world.until(
    'another leader',
    () => stage.world.leaderOf(0) !== undefined && stage.leader !== leader,
  );
  await map.put('b', 1);
  leader.volume.isFull = false;
  await stage.world.until('the node to catch up', () => caughtUpReplicas(stage.world, 0) !== null);
});

scenario(
  'while syncs fail everywhere nothing is acknowledged, and no session is lost for it',
  async (stage) => {
    const { map, seen } = await stage.client({ sessionTimeoutMs: 4_000 });
    for (const { volume } of stage.world.machines) volume.syncFails = true;
    await expect(map.put('a', 1, { timeoutMs: 30_000 })).rejects.toMatchObject({ code: 'OutcomeUnknown' });
    expect(stage.leader.node!.status().partitions[0]!.storageProblem).toContain('EIO');
    for (const { volume } of stage.world.machines) volume.syncFails = false;
    await map.put('b', 1);
    expect(seen.expiries).toBe(0);
  },
);

scenario('past its capacity a leader refuses writes early, and still takes keep-alives', async (stage) => {
  const clients = await Promise.all(Array.from({ length: 10 }, () => stage.client()));
  const maps = await Promise.all(clients.map(({ atomix }) => atomix.map('m', { codec: bytesCodec })));
  const replica = stage.leader.replicas[0]!;
  const [sessionId = ''] = replica.state.sessions.byId.keys();
  for (const { volume } of stage.world.machines) volume.syncFails = volume !== stage.leader.volume;

  const value = Buffer.alloc(limits.valueBytes);
  const writes = maps.flatMap((map) => [1, 2, 3, 4].map(() => map.put('a', value, { timeoutMs: 3_000 })));
  const codes = await Promise.all(
    writes.map((write) => write.catch((error: { code: string }) => error.code)),
  );
  expect(new Set(codes)).toEqual(new Set(['OutcomeUnknown', 'Overloaded']));
  expect(replica.raft.log.bytesBetween(replica.state.appliedIndex)).toBeLessThan(
    limits.partitionBytesUncommitted + limits.requestBytes,
  );

  const lastIndex = replica.raft.log.last.index;
  replica.handle({ $case: 'keepAlive', value: { sessionId, settledSequence: 0 } }, () => {});
  expect(replica.raft.log.last.index).toBe(lastIndex + 1);
});

scenario(
  'a change of members that meets a cut is finished afterwards, and outlives a restart',
  async (stage) => {
    const { machines, network } = stage.world;
    stage.driver.changeGoal({ nodeCount: 2 });
    await stage.world.until('the list to change', () => stage.state.nodeList.generation === 2);
    stage.isolate(stage.leader);
    await stage.sleep(5_000);
    network.cuts.clear();
    await stage.world.until('convergence', () => stage.driver.hasConverged);
    for (const machine of machines) machine.kill({ powerCut: true });
    machines[0]!.start();
    machines[1]!.start();
    await stage.client();
    expect(stage.leader.replicas[0]!.raft.log.membership.members.map(({ node }) => node!.name)).toEqual([
      'n0',
      'n1',
    ]);
  },
);
