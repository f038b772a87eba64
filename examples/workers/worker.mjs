import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'atomix-ts';

// The tasks of a worker that is killed return to the queue once its session has expired.
const atomix = await connect({ sessionTimeoutMs: 5_000, timeoutMs: 60_000 });
const jobs = await atomix.workQueue('jobs');
const done = await atomix.set('jobs-done');

await jobs.registerTaskProcessor(async ({ id }) => {
  await sleep(25);
  // A task can be delivered twice, so its effect must be harmless to repeat.
  await done.add(id);
}, 4);
console.log('working');

process.once('SIGTERM', async () => {
  await jobs.stopProcessing({ drain: true });
  await atomix.close();
});
