// What the clients do with each primitive beside the map, and what must then be true of it.
import { type Atomix, AtomixError, type CallOptions } from '../../client/index.js';
import { expectThat } from './invariants.js';
import type { SimProcess } from './scheduler.js';
import type { World } from './world.js';

export interface Participant {
  readonly atomix: Atomix;
  readonly process: SimProcess;
  readonly isStopping: () => boolean;
}

export interface Exercise {
  run(participant: Participant): Promise<void>;
  /** With a new client, once the cluster has healed and the others have closed. */
  audit(atomix: Atomix): Promise<void>;
}

type Fate = 'done' | 'unknown' | 'failed';

async function attempt<Result>(call: Promise<Result>): Promise<{ fate: Fate; result?: Result }> {
  try {
    return { fate: 'done', result: await call };
  } catch (error) {
    if (!(error instanceof AtomixError)) throw error;
    return { fate: error.code === 'OutcomeUnknown' ? 'unknown' : 'failed' };
  }
}

async function repeat(
  { random }: World,
  { process, isStopping }: Participant,
  act: (options: CallOptions) => Promise<void>,
) {
  while (!isStopping()) {
    await act({ timeoutMs: random.pick([20, 500, 5_000, 5_000]) });
    await process.sleep(random.exponential(300));
  }
}

function expectFate(fate: Fate, times: number, what: string) {
  const isRight = fate === 'unknown' ? times <= 1 : times === Number(fate === 'done');
  expectThat(isRight, () => `${what} is ${fate}, and took effect ${times} times`);
}

interface Bag {
  /** Whether it was new. */
  add(item: number, options: CallOptions): Promise<boolean>;
  count(item: number): Promise<number>;
}

/** Each item is added once, so the add must find it new, and a later read must find it once. */
function bagExercise(name: string, world: World, open: (atomix: Atomix) => Promise<Bag>): Exercise {
  const fates: Fate[] = [];
  return {
    async run(participant) {
      const bag = await open(participant.atomix);
      await repeat(world, participant, async (options) => {
        const item = fates.push('unknown') - 1;
        const { fate, result } = await attempt(bag.add(item, options));
        expectThat(result !== false, () => `a wrong result: the ${name} had ${item} before it was added`);
        fates[item] = fate;
        world.count(`${name} ${fate}`);
        const latest = fates.lastIndexOf('done');
        const read = await attempt(bag.count(latest));
        expectThat(latest < 0 || read.result !== 0, () => `a stale read of the ${name}`);
      });
    },
    async audit(atomix) {
      const bag = await open(atomix);
      const counts = await Promise.all(fates.map((_, item) => bag.count(item)));
      for (const [item, fate] of fates.entries())
        expectFate(fate, counts[item]!, `adding ${item} to the ${name}`);
    },
  };
}

interface Tally {
  /** The number that it raised the tally to, or null if it did not. */
  raise(options: CallOptions): Promise<number | null>;
  read(): Promise<number>;
}

function tallyExercise(name: string, world: World, open: (atomix: Atomix) => Promise<Tally>): Exercise {
  const results = new Set<number>();
  let unknown = 0;
  return {
    async run(participant) {
      const tally = await open(participant.atomix);
      await repeat(world, participant, async (options) => {
        const floor = Math.max(0, ...results);
        const { fate, result } = await attempt(tally.raise(options));
        world.count(`${name} ${fate}`);
        if (fate === 'unknown') unknown++;
        if (typeof result !== 'number') return;
        expectThat(
          result > floor && !results.has(result),
          () => `a wrong result: the ${name} reached ${result} twice`,
        );
        results.add(result);
      });
    },
    async audit(atomix) {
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

type Win = (options: CallOptions) => Promise<Hold>;

/** Only a paused client may still think that it holds when another is granted. */
function holdExercise(name: string, world: World, open: (atomix: Atomix) => Promise<Win>): Exercise {
  const holds: (Hold & { process: SimProcess })[] = [];
  const checkToken = ({ token }: Hold) =>
    expectThat(token > (holds.at(-1)?.token ?? 0), () => `a token of the ${name} did not rise`);
  return {
    async run(participant) {
      const { process, atomix } = participant;
      const win = await open(atomix);
      await repeat(world, participant, async (options) => {
        const { result: hold } = await attempt(win(options));
        if (!hold) return;
        checkToken(hold);
        expectThat(
          holds.every((other) => other.signal.aborted || other.process.isPaused),
          () => `the ${name} has two holders`,
        );
        holds.push({ ...hold, process });
        await process.sleep(world.random.exponential(1_500));
        world.count(`${name} ${hold.signal.aborted ? 'lost' : 'released'}`);
        await attempt(hold.release(options));
      });
    },
    async audit(atomix) {
      checkToken(await (await open(atomix))({}));
    },
  };
}

function queueExercise(world: World): Exercise {
  const fates: Fate[] = [];
  const processed = new Set<number>();
  return {
    async run(participant) {
      const queue = await participant.atomix.workQueue<number>('queue');
      await attempt(
        queue.configure({ maxAttempts: 1_000, taskTimeoutMs: 2_000, retryDelayMs: 50, maxRetryDelayMs: 500 }),
      );
      const process = async (item: number) => {
        await participant.process.sleep(world.random.exponential(400));
        if (world.random.chance(0.2)) throw new Error('a failing task');
        processed.add(item);
      };
      await attempt(queue.registerTaskProcessor(process, 2, { onError() {} }));
      await repeat(world, participant, async (options) => {
        const item = fates.push('unknown') - 1;
        fates[item] = (await attempt(queue.addOne(item, options))).fate;
        world.count(`queue ${fates[item]}`);
      });
    },
    async audit(atomix) {
      const queue = await atomix.workQueue<number>('queue');
      await queue.registerTaskProcessor((item) => processed.add(item), 100);
      await queue.retryDeadLetters('all');
      let stats = await queue.stats();
      while (stats.totalPending + stats.totalInProgress > 0)
        stats = await world.outside.sleep(100).then(() => queue.stats());
      for (const [item, fate] of fates.entries())
        expectFate(fate, Number(processed.has(item)), `adding task ${item}`);
      expectThat(
        stats.totalCompleted === processed.size,
        () => `${stats.totalCompleted} completions of ${processed.size} tasks`,
      );
    },
  };
}

export const exercises: Record<string, (world: World) => Exercise> = {
  queue: queueExercise,
  lock: (world) =>
    holdExercise('lock', world, async (atomix) => {
      const lock = await atomix.lock('lock');
      return (options) =>
        lock.lock(options).then((grant) => ({ ...grant, release: (given) => grant.unlock(given) }));
    }),
  elector: (world) =>
    holdExercise('elector', world, async (atomix) => {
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
    tallyExercise('counter', world, async (atomix) => {
      const counter = await atomix.counter('counter');
      return { raise: (options) => counter.increment(1, options), read: () => counter.get() };
    }),
  value: (world) =>
    tallyExercise('value', world, async (atomix) => {
      const value = await atomix.value<number>('value');
      const read = async () => (await value.get())?.value ?? 0;
      const raise = async (options: CallOptions) => {
        const before = await read();
        return (await value.compareAndSet(before || null, before + 1, options)) ? before + 1 : null;
      };
      return { raise, read };
    }),
  set: (world) =>
    bagExercise('set', world, async (atomix) => {
      const set = await atomix.set<number>('set');
      return {
        add: (item, options) => set.add(item, options),
        count: (item) => set.contains(item).then(Number),
      };
    }),
  multiset: (world) =>
    bagExercise('multiset', world, async (atomix) => {
      const multiset = await atomix.multiset<number>('multiset');
      return {
        add: async (item, options) => (await multiset.add(item, 1, options)) === 0,
        count: (item) => multiset.count(item),
      };
    }),
  multimap: (world) =>
    bagExercise('multimap', world, async (atomix) => {
      const multimap = await atomix.multimap<number, number>('multimap');
      return {
        add: (item, options) => multimap.put(item % 3, item, options),
        count: (item) => multimap.values().count(item),
      };
    }),
};
