import type { Task } from '../../../client/index.js';
import { modelTest } from '../../support/model-test-context.js';

interface Job {
  readonly payload: number;
  readonly priority: number;
  readonly deduplicationId?: string;
  attempts: number;
  atMs: number;
  extendedUntilMs?: number;
  holder?: object;
  delivery?: Task<number>;
}

const settings = { maxAttempts: 3, taskTimeoutMs: 1_000, retryDelayMs: 100, maxRetryDelayMs: 150 };

modelTest('a work queue', 'WorkQueue', async (rig) => {
  const { random, driver } = rig;
  const open = async () => {
    const client = await rig.connect();
    return { ...client, queue: await client.atomix.workQueue<number>('p') };
  };
  const clients = [await open(), await open(), await open()];
  const observer = (await open()).queue;
  await observer.configure(settings);
  const [pending, held, delayed, dead]: [Job[], Job[], Job[], Job[]] = [[], [], [], []];
  const deliveries: Task<number>[] = [];
  let [lastPayload, completed] = [0, 0];

  const extract = (jobs: Job[], isMeant: (job: Job) => boolean) => {
    const meant = jobs.filter(isMeant);
    jobs.splice(0, jobs.length, ...jobs.filter((job) => !isMeant(job)));
    return meant;
  };
  const deadlineOf = (job: Job) => job.extendedUntilMs ?? job.atMs + settings.taskTimeoutMs;
  const byAge = (a: Job, b: Job) => a.payload - b.payload;
  const giveUp = (job: Job, delayMs = 0) => {
    job.atMs = driver.timeMs + delayMs;
    if (job.attempts >= settings.maxAttempts) dead.push(job);
    else (delayMs > 0 ? delayed : pending).push(job);
  };
  /** Often an old delivery, or another handle's, which must settle nothing. */
  const settle = () => {
    const task = random.pick(deliveries.slice(-6));
    const holder = held.find((job) => job.payload === task?.payload)?.holder;
    const client = (random.chance(0.7) && clients.find((other) => other === holder)) || random.pick(clients);
    const isById = random.chance(0.3);
    const jobs = extract(
      held,
      (job) => job.holder === client && (isById ? job.payload === task?.payload : job.delivery === task),
    );
    return { queue: client.queue, reference: (isById ? task?.taskId : task) ?? 'unknown', jobs };
  };
  const take = async (client = random.pick(clients), maxItems = random.int(-1, 3)) => {
    const jobs = pending.sort((a, b) => b.priority - a.priority).splice(0, Math.max(0, maxItems));
    const tasks = await client.queue.take(maxItems);
    expect(tasks).toMatchObject(jobs.map(({ payload, attempts }) => ({ payload, attempts: attempts + 1 })));
    for (const [index, job] of jobs.entries()) {
      if (job.delivery) expect(tasks[index]!.taskId).toBe(job.delivery.taskId);
      held.push(
        Object.assign(job, {
          attempts: job.attempts + 1,
          atMs: driver.timeMs,
          extendedUntilMs: undefined,
          holder: client,
          delivery: tasks[index],
        }),
      );
    }
    deliveries.push(...tasks);
  };

  await rig.walk(
    [
      take,
      take,
      take,
      (payloads = Array.from({ length: random.int(0, 2) }, () => ++lastPayload)) => {
        pending.push(...payloads.map((payload) => ({ payload, priority: 0, attempts: 0, atMs: 0 })));
        return observer.addMultiple(payloads);
      },
      async (deduplicationId = random.pick(['a', 'b', undefined]), delayMs = random.pick([0, 250])) => {
        const job = { payload: ++lastPayload, priority: random.int(-1, 1), deduplicationId };
        const all = [...pending, ...held, ...delayed, ...dead];
        const isDuplicate = all.some((other) => deduplicationId && other.deduplicationId === deduplicationId);
        if (!isDuplicate)
          (delayMs > 0 ? delayed : pending).push({ ...job, attempts: 0, atMs: driver.timeMs + delayMs });
        const options = { delayMs, priority: job.priority, deduplicationId };
        expect(await observer.enqueue(job.payload, options)).toMatchObject({ isDuplicate });
      },
      async (job = random.pick(held), client = random.pick(clients), durationMs = random.int(1, 2_000)) => {
        if (job === undefined) return;
        if (job.holder === client)
          job.extendedUntilMs = Math.max(deadlineOf(job), driver.timeMs + durationMs);
        expect(await client.queue.extend(job.delivery!, durationMs)).toBe(job.holder === client);
      },
      ({ queue, reference, jobs } = settle()) => {
        completed += jobs.length;
        return queue.complete(reference, reference);
      },
      ({ queue, reference, jobs } = settle(), delayMs = random.pick([0, 300])) => {
        for (const job of jobs) giveUp(job, delayMs);
        return queue.release(reference, { delayMs });
      },
      ({ queue, reference, jobs } = settle()) => {
        for (const job of jobs) giveUp(job, job.attempts === 1 ? 100 : 150);
        return queue.release(reference, { error: new Error('no') });
      },
      () => {
        driver.passTime(random.int(1, 200));
        const timedOut = extract(held, (job) => deadlineOf(job) <= driver.timeMs);
        const isExtended = (job: Job) => Number(job.extendedUntilMs !== undefined);
        for (const job of timedOut.sort(
          (a, b) => deadlineOf(a) - deadlineOf(b) || isExtended(a) - isExtended(b),
        ))
          giveUp(job);
        pending.push(
          ...extract(delayed, ({ atMs }) => atMs <= driver.timeMs).sort(
            (a, b) => a.atMs - b.atMs || byAge(a, b),
          ),
        );
      },
      async (client = random.pick(clients)) => {
        if (random.chance(0.6)) return;
        for (const job of extract(held, ({ holder }) => holder === client).sort(byAge)) giveUp(job);
        await random.pick<() => unknown>([client.die, () => client.queue.close()])();
        clients[clients.indexOf(client)] = await open();
      },
      async (isAll = random.chance(0.2), chosen = dead[0]) => {
        const jobs = extract(dead, (job) => isAll || job === chosen).sort(byAge);
        const which = isAll ? 'all' : [chosen?.delivery?.taskId ?? '0'];
        if (random.chance(0.5)) return expect(await observer.dropDeadLetters(which)).toBe(jobs.length);
        pending.push(...jobs.map((job) => Object.assign(job, { attempts: 0 })));
        expect(await observer.retryDeadLetters(which)).toBe(jobs.length);
      },
      async () => {
        if (random.chance(0.95)) return;
        for (const jobs of [pending, held, delayed, dead]) jobs.length = 0;
        completed = 0;
        await observer.destroy();
      },
    ],
    async () => {
      const totalPending = pending.length + delayed.length;
      expect(await observer.stats()).toEqual({
        totalPending,
        totalInProgress: held.length,
        totalCompleted: completed,
        totalDeadLetters: dead.length,
      });
      const letters: number[] = [];
      for await (const { payload } of observer.deadLetters()) letters.push(payload);
      expect(letters).toEqual(dead.toSorted(byAge).map(({ payload }) => payload));
    },
    3_000,
  );
  expect(await observer.settings()).toEqual(settings);
  expect(new Set(deliveries.map(({ taskId }) => taskId)).size).toBe(
    new Set(deliveries.map(({ payload }) => payload)).size,
  );
});
