import { connect } from 'atomix-ts';

const atomix = await connect({ timeoutMs: 60_000 });
const jobs = await atomix.workQueue('jobs');
await jobs.addMultiple(Array.from({ length: 10_000 }, (_, id) => ({ id })));
console.log(await jobs.stats());
await atomix.close();
