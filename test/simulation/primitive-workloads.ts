// What the clients do with each primitive beside the map, and what must then be true of it.
import { type Atomix, AtomixError, type CallOptions, type TaskContext } from '../../client/index.js';
import { expectThat } from './invariants.js';
import type { SimProcess } from './scheduler.js';
import type { World } from './world.js';

export interface WorkloadClient {
  readonly atomix: Atomix;
  readonly process: SimProcess;
  readonly isStopping: () => boolean;
}

export interface PrimitiveWorkload {
  run(client: WorkloadClient): Promise<void>;
  /** With a new client, once the cluster has healed and the others have closed. */
  checkFinalState(atomix: Atomix): Promise<void>;
}

type CallOutcome = 'done' | 'unknown' | 'failed';

async function attempt<Result>(call: Promise<Result>): Promise<{ outcome: CallOutcome; result?: Result }> {
  try {
    return { outcome: 'done', result: await call };
  } catch (error) {
    if (!(error instanceof AtomixError)) throw error;
    return { outcome: error.code === 'OutcomeUnknown' ? 'unknown' : 'failed' };
  }
}

/** A cluster that has had a fault since its founding serves the newer calls only once all its nodes are up. */
async function onceSupported<Result>({ controlProcess }: World, call: () => Promise<Result>) {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof AtomixError) || error.code !== 'Unsupported') throw error;
      await controlProcess.sleep(200);
    }
  }
}

async function repeat(
  { random }: World,
  { process, isStopping }: WorkloadClient,
  act: (options: CallOptions) => Promise<void>,
) {
  while (!isStopping()) {
    await act({ timeoutMs: random.pick([20, 500, 5_000, 5_000]) });
    await process.sleep(random.exponential(300));
  }
}

function expectEffectMatchesOutcome(outcome: CallOutcome, times: number, what: string) {
  const isRight = outcome === 'unknown' ? times <= 1 : times === Number(outcome === 'done');
  expectThat(isRight, () => `${what} is ${outcome}, and took effect ${times} times`);
}

interface CollectionAdapter {
  /** Whether it was new. */
  add(item: number, options: CallOptions): Promise<boolean>;
  count(item: number): Promise<number>;
}

/** Each item is added once, so the add must find it new, and a later read must find it once. */
function collectionWorkload(
  name: string,
  world: World,
  open: (atomix: Atomix) => Promise<CollectionAdapter>,
): PrimitiveWorkload {
  const outcomes: CallOutcome[] = [];
  return {
    async run(client) {
      const bag = await open(client.atomix);
      await repeat(world, client, async (options) => {
        const item = outcomes.push('unknown') - 1;
        const { outcome, result } = await attempt(bag.add(item, options));
        expectThat(result !== false, () => `a wrong result: the ${name} had ${item} before it was added`);
        outcomes[item] = outcome;
        world.count(`${name} ${outcome}`);
        const latest = outcomes.lastIndexOf('done');
        const read = await attempt(bag.count(latest));
        expectThat(latest < 0 || read.result !== 0, () => `a stale read of the ${name}`);
      });
    },
    async checkFinalState(atomix) {
      const bag = await open(atomix);
      const counts = await onceSupported(world, () =>
        Promise.all(outcomes.map((_, item) => bag.count(item))),
      );
      for (const [item, outcome] of outcomes.entries())
        expectEffectMatchesOutcome(outcome, counts[item]!, `adding ${item} to the ${name}`);
    },
  };
}

interface CounterAdapter {
  /** The number that it raised the counter to, or null if it did not. */
  increment(options: CallOptions): Promise<number | null>;
  read(): Promise<number>;
}

function counterWorkload(
  name: string,
  world: World,
  open: (atomix: Atomix) => Promise<CounterAdapter>,
): PrimitiveWorkload {
  const results = new Set<number>();
  let unknown = 0;
  return {
    async run(client) {
      const tally = await open(client.atomix);
      await repeat(world, client, async (options) => {
        const floor = Math.max(0, ...results);
        const { outcome, result } = await attempt(tally.increment(options));
        world.count(`${name} ${outcome}`);
        if (outcome === 'unknown') unknown++;
        if (typeof result !== 'number') return;
        expectThat(
          result > floor && !results.has(result),
          () => `a wrong result: the ${name} reached ${result} twice`,
        );
        results.add(result);
      });
    },
    async checkFinalState(atomix) {
      const total = await (await open(atomix)).read();
      expectThat(total >= results.size, () => `the ${name} has lost a write`);
      expectThat(total <= results.size + unknown, () => `a write to the ${name} was applied twice`);
    },
  };
}

interface Hold {
  readonly token: number;
  readonly signal: AbortSignal;
  release(options: CallOptions): Promise<void>;
}

type Acquire = (options: CallOptions) => Promise<Hold>;

/** Only a paused client may still think that it holds when another is granted. */
function mutualExclusionWorkload(
  name: string,
  world: World,
  open: (atomix: Atomix) => Promise<Acquire>,
  permits = 1,
): PrimitiveWorkload {
  const holds: (Hold & { process: SimProcess })[] = [];
  // With several permits, others may come and go while the news of a grant is on its way. So there a token need only
  // be above the tokens that were known when it was asked for.
  const checkToken = ({ token }: Hold, knownCount = holds.length) =>
    expectThat(
      holds.every((other, index) =>
        permits === 1 || index < knownCount ? other.token < token : other.token !== token,
      ),
      () => `a token of the ${name} did not rise`,
    );
  return {
    async run(client) {
      const { process, atomix } = client;
      const win = await open(atomix);
      await repeat(world, client, async (options) => {
        const knownCount = holds.length;
        const { result: hold } = await attempt(win(options));
        if (!hold) return;
        checkToken(hold, knownCount);
        expectThat(
          holds.filter((other) => !other.signal.aborted && !other.process.isPaused).length < permits,
          () => `the ${name} has two holders`,
        );
        holds.push({ ...hold, process });
        await process.sleep(world.random.exponential(1_500));
        world.count(`${name} ${hold.signal.aborted ? 'lost' : 'released'}`);
        await attempt(hold.release(options));
      });
    },
    async checkFinalState(atomix) {
      const win = await open(atomix);
      checkToken(await onceSupported(world, () => win({})));
    },
  };
}

const isInvariantFailure = (error: unknown) => String(error).includes('has two holders');

function queueWorkload(world: World): PrimitiveWorkload {
  const outcomes: CallOutcome[] = [];
  const processed = new Set<number>();
  const runs: { item: number; signal: AbortSignal; process: SimProcess }[] = [];
  const failures: unknown[] = [];
  return {
    async run(client) {
      const queue = await client.atomix.workQueue<number>('queue');
      await attempt(
        queue.configure({ maxAttempts: 1_000, taskTimeoutMs: 2_000, retryDelayMs: 50, maxRetryDelayMs: 500 }),
      );
      const process = async (item: number, { signal, extend }: TaskContext) => {
        const rivals = runs.filter(
          (run) => run.item === item && !run.signal.aborted && !run.process.isPaused,
        );
        expectThat(signal.aborted || rivals.length === 0, () => `task ${item} has two holders`);
        const run = { item, signal, process: client.process };
        runs.push(run);
        if (world.random.chance(0.2)) await attempt(extend(3_000, { timeoutMs: 500 }));
        await client.process.sleep(world.random.exponential(400));
        runs.splice(runs.indexOf(run), 1);
        if (world.random.chance(0.2)) throw new Error('a failing task');
        processed.add(item);
      };
      await attempt(
        queue.registerTaskProcessor(process, 2, {
          onError: (error) => isInvariantFailure(error) && failures.push(error),
        }),
      );
      await repeat(world, client, async (options) => {
        const item = outcomes.push('unknown') - 1;
        const scheduling = {
          delayMs: world.random.pick([0, 300]),
          priority: world.random.int(-1, 1),
          deduplicationId: String(item),
        };
        outcomes[item] = (
          await attempt(queue.addOne(item, { ...options, ...(item % 2 === 1 && scheduling) }))
        ).outcome;
        world.count(`queue ${outcomes[item]}`);
      });
    },
    async checkFinalState(atomix) {
      if (failures.length > 0) throw failures[0];
      const queue = await atomix.workQueue<number>('queue');
      await queue.registerTaskProcessor((item) => processed.add(item), 100);
      await queue.retryDeadLetters('all');
      let stats = await queue.stats();
      while (stats.totalPending + stats.totalInProgress > 0)
        stats = await world.controlProcess.sleep(100).then(() => queue.stats());
      for (const [item, outcome] of outcomes.entries())
        expectEffectMatchesOutcome(outcome, Number(processed.has(item)), `adding task ${item}`);
      expectThat(
        stats.totalCompleted === processed.size,
        () => `${stats.totalCompleted} completions of ${processed.size} tasks`,
      );
    },
  };
}

/** Each holder writes its token, also long after it has lost the lock. The stored token must never fall. */
function fencingWorkload(world: World): PrimitiveWorkload {
  return {
    async run(client) {
      const [lock, map] = [await client.atomix.lock('guard'), await client.atomix.map<number>('guarded')];
      await repeat(world, client, async (options) => {
        const { result: grant } = await attempt(lock.lock(options));
        if (!grant) return;
        const { token } = grant;
        const write = async () => {
          const { result } = await attempt(map.put('k', token, { ...options, fencingToken: token }));
          expectThat(
            (result?.previous?.value ?? 0) <= token,
            () => 'a write with an outdated token was accepted',
          );
          world.count(`fenced write ${result ? 'accepted' : 'refused'}`);
        };
        await write();
        await attempt(grant.unlock(options));
        await client.process.sleep(world.random.exponential(300));
        await write();
      });
    },
    checkFinalState: () => Promise.resolve(),
  };
}

/** Each client keeps a key registered, and watches them all. Once healed, its watch must show its own key. */
function registryWorkload(world: World): PrimitiveWorkload {
  let count = 0;
  return {
    async run(client) {
      const map = await client.atomix.map<number>('registry');
      const key = `instance/${++count}`;
      const retry = async <Result>(call: () => Promise<Result>) => {
        for (; ; await client.process.sleep(200)) {
          const { result } = await attempt(call());
          if (result) return result;
        }
      };
      await retry(() => map.register(key, 1, { onError() {} }));
      const watch = await retry(() => map.watch({ prefix: 'instance/' }));
      const versions = new Map<string, number>();
      const follow = async () => {
        for await (const { key: changed, newValue, oldValue } of watch) {
          expectThat(versions.get(changed) === oldValue?.version, () => 'a watch has skipped a change');
          if (newValue) versions.set(changed, newValue.version);
          else versions.delete(changed);
          if (!newValue) world.count('ephemeral key removed');
        }
      };
      const isShown = async () => {
        const { result } = await attempt(map.get(key));
        return result && result.version === versions.get(key);
      };
      const waitUntilShown = async () => {
        while (!client.isStopping() || !(await isShown())) await client.process.sleep(300);
        watch.close();
      };
      await Promise.all([follow(), waitUntilShown()]);
    },
    async checkFinalState(atomix) {
      const map = await atomix.map('registry');
      // A client that could not say goodbye keeps its key until its session expires.
      while ((await map.size()) > 0) await world.controlProcess.sleep(500);
    },
  };
}

export const primitiveWorkloads: Record<string, (world: World) => PrimitiveWorkload> = {
  queue: queueWorkload,
  lock: (world) =>
    mutualExclusionWorkload('lock', world, async (atomix) => {
      const lock = await atomix.lock('lock');
      return (options) =>
        lock.lock(options).then((grant) => ({ ...grant, release: (given) => grant.unlock(given) }));
    }),
  semaphore: (world) =>
    mutualExclusionWorkload(
      'semaphore',
      world,
      async (atomix) => {
        const lock = await atomix.lock('semaphore');
        return (options) =>
          lock
            .lockKey('k', { ...options, permits: 2 })
            .then((grant) => ({ ...grant, release: (given) => grant.unlock(given) }));
      },
      2,
    ),
  fencing: fencingWorkload,
  registry: registryWorkload,
  increments: (world) =>
    counterWorkload('increments', world, async (atomix) => {
      const map = await atomix.map<number>('increments');
      return {
        increment: async (options) => (await map.increment('k', { ...options, ttlMs: 3_600_000 })).count,
        read: async () => (await map.get('k'))?.value ?? 0,
      };
    }),
  ranges: (world) =>
    collectionWorkload('ranges', world, async (atomix) => {
      const map = await atomix.map<number>('ranges');
      return {
        add: async (item, options) => (await map.insert(`${item}/key`, item, options)) !== null,
        count: (item) => map.size({ prefix: `${item}/` }),
      };
    }),
  elector: (world) =>
    mutualExclusionWorkload('elector', world, async (atomix) => {
      const elector = await atomix.leaderElector('elector', {
        electionTimeoutMillis: world.random.pick([undefined, 1_000]),
      });
      // Two clients may share an id, as a restarted node does with its former self.
      const nodeId = world.random.pick(['a', 'b', 'c']);
      return (options) =>
        elector.lead('topic', nodeId, options).then((lead) => ({
          token: lead.term,
          signal: lead.signal,
          release: (given) => lead.resign(given),
        }));
    }),
  counter: (world) =>
    counterWorkload('counter', world, async (atomix) => {
      const counter = await atomix.counter('counter');
      return { increment: (options) => counter.increment(1, options), read: () => counter.get() };
    }),
  value: (world) =>
    counterWorkload('value', world, async (atomix) => {
      const value = await atomix.value<number>('value');
      const read = async () => (await value.get())?.value ?? 0;
      const increment = async (options: CallOptions) => {
        const before = await read();
        return (await value.compareAndSet(before || null, before + 1, options)) ? before + 1 : null;
      };
      return { increment, read };
    }),
  set: (world) =>
    collectionWorkload('set', world, async (atomix) => {
      const set = await atomix.set<number>('set');
      return {
        add: (item, options) => set.add(item, options),
        count: (item) => set.contains(item).then(Number),
      };
    }),
  multiset: (world) =>
    collectionWorkload('multiset', world, async (atomix) => {
      const multiset = await atomix.multiset<number>('multiset');
      return {
        add: async (item, options) => (await multiset.add(item, 1, options)) === 0,
        count: (item) => multiset.count(item),
      };
    }),
  multimap: (world) =>
    collectionWorkload('multimap', world, async (atomix) => {
      const multimap = await atomix.multimap<number, number>('multimap');
      return {
        add: (item, options) => multimap.put(item % 3, item, options),
        count: (item) => multimap.values().count(item),
      };
    }),
};
