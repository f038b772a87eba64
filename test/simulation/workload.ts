import { type AtomicMap, AtomixError, stringCodec } from '../../client/index.js';
import { connectClient } from './client.js';
import { type PrimitiveWorkload, primitiveWorkloads } from './primitive-workloads.js';
import type { Call, Change, MapHistory } from './history.js';
import { SimProcess } from './scheduler.js';
import type { World } from './world.js';

type Outcome = Call['outcome'];

const keys = ['a', 'b', 'c', 'd'];

/** Clients that call at random, and write down what they were told. */
export class Workload {
  readonly processes: SimProcess[];
  readonly histories = new Map<string, MapHistory>();
  private readonly primitiveWorkloads: PrimitiveWorkload[];
  private isStopping = false;
  private counter = 0;

  constructor(
    private readonly world: World,
    mapNames: readonly string[],
  ) {
    this.processes = Array.from({ length: world.random.int(2, 4) }, () => new SimProcess(world.scheduler));
    const chosen = Object.values(primitiveWorkloads).filter(() => world.random.chance(0.2));
    this.primitiveWorkloads = chosen.map((make) => make(world));
    for (const name of mapNames) this.histories.set(name, { calls: [], streams: [] });
  }

  /** Ends once it is stopped and each client has then made a write and a read on each map, and the final checks pass. */
  async run() {
    await Promise.all(this.processes.map((process, client) => this.runClient(process, client)));
    const auditor = await connectClient(this.world, this.world.controlProcess);
    await Promise.all(this.primitiveWorkloads.map((workload) => workload.checkFinalState(auditor)));
    await auditor.close();
  }

  stop() {
    this.isStopping = true;
  }

  private async runClient(process: SimProcess, client: number) {
    const { random, machines } = this.world;
    const first = random.int(0, machines.length - 1);
    const atomix = await connectClient(this.world, process, {
      addresses: [...machines.slice(first), ...machines.slice(0, first)].map((machine) => machine.name),
      discover: random.chance(0.6),
      sessionTimeoutMs: random.pick([1_000, 5_000, 60_000]),
      onSessionExpired: () => this.world.count('session expired'),
    });
    const listeners: Promise<void>[] = [];
    const workloadClient = { atomix, process, isStopping: () => this.isStopping };
    await Promise.all([
      ...this.primitiveWorkloads.map((workload) => workload.run(workloadClient)),
      ...[...this.histories].map(async ([name, history]) => {
        const map = await atomix.map(name, { codec: stringCodec });
        if (random.chance(0.4)) listeners.push(this.listen(map, history));
        const mapClient = { client, map, history };
        const meanGapMs = random.pick([80, 250, 600]);
        while (!this.isStopping) {
          for (let burst = random.pick([1, 1, 1, 4]); burst > 0; burst--) void this.callAtRandom(mapClient);
          await process.sleep(random.exponential(meanGapMs));
        }
        while ((await this.put(mapClient, 'a', { timeoutMs: 5_000 })).kind !== 'wrote');
        while ((await this.get(mapClient, 'a', { timeoutMs: 5_000 })).kind !== 'saw');
      }),
    ]);
    await atomix.close();
    await Promise.all(listeners);
  }

  private callAtRandom(mapClient: MapClient) {
    const { random } = this.world;
    const key = random.pick(keys);
    const options = { timeoutMs: random.pick([20, 500, 5_000, 5_000]) };
    const latest = mapClient.history.calls.findLast(
      (call) => call.key === key && call.outcome.kind === 'wrote',
    );
    const ifVersion = latest?.outcome.kind === 'wrote' ? latest.outcome.version : 1;
    return random.pick([
      () => this.get(mapClient, key, options),
      () => this.get(mapClient, key, options),
      () => this.get(mapClient, key, options),
      () => this.put(mapClient, key, options),
      () => this.put(mapClient, key, options),
      () => this.put(mapClient, key, { ...options, ttlMs: random.int(1, 2_000) }),
      () => this.put(mapClient, key, { ...options, ifVersion }),
      () => this.remove(mapClient, key, options),
      () => this.transact(mapClient, key, options),
    ])();
  }

  private get(mapClient: MapClient, key: string, options: object) {
    return this.record(mapClient, [{ key }], async () => [
      { kind: 'saw', stored: await mapClient.map.get(key, options) },
    ]);
  }

  private put(mapClient: MapClient, key: string, options: object) {
    const value = this.newValue();
    return this.record(mapClient, [{ key, value }], async () => [
      { kind: 'wrote', ...(await mapClient.map.put(key, value, options)) },
    ]);
  }

  private remove(mapClient: MapClient, key: string, options: object) {
    return this.record(mapClient, [{ key }], async () => {
      const previous = await mapClient.map.remove(key, options);
      return [previous ? { kind: 'removed', previous } : { kind: 'saw', stored: null }];
    });
  }

  private transact(mapClient: MapClient, key: string, options: object) {
    const transaction = ++this.counter;
    const operations = [
      { type: 'put', key: 'e', value: this.newValue() },
      { type: this.world.random.pick(['insert', 'update'] as const), key, value: this.newValue() },
    ] as const;
    const parts = operations.map((operation) => ({
      key: operation.key,
      value: operation.value,
      transaction,
    }));
    return this.record(mapClient, parts, async () => {
      const results = await mapClient.map.transaction(operations, options);
      return results.map(({ version, previous }) => ({ kind: 'wrote', version: version!, previous }));
    });
  }

  private async record(
    { client, history }: MapClient,
    parts: Pick<Call, 'key' | 'value' | 'transaction'>[],
    call: () => Promise<Outcome[]>,
  ) {
    const started = ++this.counter;
    const outcomes = await call().catch((error: unknown) => {
      if (!(error instanceof AtomixError)) throw error;
      return parts.map((): Outcome => ({ kind: error.code === 'OutcomeUnknown' ? 'unknown' : 'failed' }));
    });
    const ended = ++this.counter;
    history.calls.push(
      ...parts.map((part, index) => ({ ...part, client, started, ended, outcome: outcomes[index]! })),
    );
    this.world.count(`call ${outcomes[0]!.kind}`);
    return outcomes[0]!;
  }

  private async listen(map: AtomicMap<string>, history: MapHistory) {
    while (map.status() !== 'INACTIVE') {
      const stream: Change[] = [];
      history.streams.push(stream);
      try {
        for await (const { key, newValue, oldValue } of await map.events({ timeoutMs: 5_000 })) {
          stream.push({ key, current: newValue, previous: oldValue });
        }
      } catch (error) {
        if (!(error instanceof AtomixError)) throw error;
        this.world.count(`stream ${error.code}`);
      }
    }
  }

  /** Some are longer than a sector, so that their write can tear. */
  private newValue() {
    return `v${++this.counter}`.padEnd(this.world.random.pick([0, 0, 0, 0, 0, 0, 0, 700]), '.');
  }
}

interface MapClient {
  readonly client: number;
  readonly map: AtomicMap<string>;
  readonly history: MapHistory;
}
