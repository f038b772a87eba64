import { ApiError } from '../../kube/kube-api.js';
import { type Reconcile, KeyQueue } from '../../operator/runtime/key-queue.js';
import { Scheduler, SimProcess } from '../simulation/scheduler.js';
import { Random } from '../support/random.js';

/** Adds the keys, lets simulated time pass, and returns when each pass started. */
async function passes(
  keys: string[],
  durationMs: number,
  reconcile: (key: string, clock: SimProcess) => ReturnType<Reconcile>,
  canRunAt: (nowMs: number) => boolean = () => true,
) {
  const scheduler = new Scheduler(new Random(1));
  const clock = new SimProcess(scheduler);
  const started: Record<string, number[]> = {};
  const queue = new KeyQueue({
    clock,
    concurrency: 2,
    canRun: () => canRunAt(clock.nowMs()),
    onReconciled: () => {},
    reconcile: (key) => {
      (started[key] ??= []).push(clock.nowMs());
      return reconcile(key, clock);
    },
  });
  queue.start();
  for (const key of keys) queue.add(key);
  await scheduler.run(clock.sleep(durationMs));
  return started;
}

test('a key never runs twice at once, and any number of adds meanwhile make one more pass', async () => {
  const started = await passes(['a', 'a', 'a', 'b', 'c'], 1_000, (_, clock) =>
    clock.sleep(10).then(() => null),
  );
  expect(started).toEqual({ a: [0, 10], b: [0], c: [10] });
});

test('a key that fails backs off, and one that hangs holds up no other', async () => {
  const started = await passes(['hangs', 'fails', 'works'], 100_000, (key) => {
    if (key === 'hangs') return new Promise(() => {});
    return key === 'fails'
      ? Promise.reject(new Error('broken'))
      : Promise.resolve({ requeueAfterMs: 30_000 });
  });
  expect(started.works).toEqual([0, 30_000, 60_000, 90_000]);
  const gapsMs = started.fails!.slice(1).map((atMs, index) => atMs - started.fails![index]!);
  expect(gapsMs[0]).toBeLessThanOrEqual(250);
  expect(gapsMs.at(-1)).toBeGreaterThanOrEqual(15_000);
  expect(Math.max(...gapsMs)).toBeLessThanOrEqual(30_000);
});

test('a key waits for as long as the API server asks', async () => {
  const started = await passes(['a'], 20_000, () =>
    Promise.reject(new ApiError(429, 'too many requests', 8_000)),
  );
  expect(started.a).toEqual([0, 8_000, 16_000]);
});

test('a key that is due while the Lease has lapsed runs once the Lease is renewed', async () => {
  const holdsLease = (nowMs: number) => nowMs < 4_000 || nowMs > 6_200;
  const started = await passes(['a'], 12_000, () => Promise.resolve({ requeueAfterMs: 5_000 }), holdsLease);
  expect(started.a).toEqual([0, 6_500, 11_500]);
});
