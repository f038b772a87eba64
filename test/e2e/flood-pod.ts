// Runs in a pod. It offers a cluster at least ten times what that can take, and then fills it. It prints what came of each.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type AtomixError, connect } from '../../client/index.js';

const value = Buffer.alloc(256 * 1024);
const uncopied = { encode: (bytes: Uint8Array) => bytes, decode: (bytes: Uint8Array) => bytes };
const floodMs = 15_000;
const holder = await connect({ timeoutMs: 120_000, sessionTimeoutMs: 10_000 });
const grant = await (await holder.lock('held')).lock();
// Together they may send more than a partition lets wait.
const clients = await Promise.all(Array.from({ length: 12 }, () => connect()));
const maps = await Promise.all(clients.map((client) => client.map('flood', { codec: uncopied })));
let calls = 0;
const put = () => maps[++calls % maps.length]!.put(`key-${calls % 40}`, value);

async function capacityPerSecond() {
  const [before, startMs] = [calls, performance.now()];
  const caller = async () => {
    while (performance.now() < startMs + 4_000) await put();
  };
  await Promise.all(Array.from({ length: 8 }, caller));
  return (1_000 * (calls - before)) / (performance.now() - startMs);
}

const capacity = await capacityPerSecond();
// On a slow machine too, it is more than the clients will queue.
const floodCount = Math.max(10_000, (10 * capacity * floodMs) / 1_000);
const outcomes: Record<string, number> = {};
const note = (outcome: string) => (outcomes[outcome] = (outcomes[outcome] ?? 0) + 1);
const offered: Promise<unknown>[] = [];
for (const startMs = performance.now(); offered.length < floodCount; await nextTurn()) {
  const dueCount = (floodCount * (performance.now() - startMs)) / floodMs;
  for (let count = 0; count < 100 && offered.length < dueCount; count++)
    offered.push(
      put().then(
        () => note('ok'),
        ({ code }: AtomixError) => note(code),
      ),
    );
}
await Promise.all(offered);
// What they have given up on may still be on its way.
await Promise.all(maps.map((map) => map.put('key-0', value, { timeoutMs: 120_000 })));
const capacityAfter = await capacityPerSecond();

const map = await holder.map('filled', { codec: uncopied });
let [refusal, size] = ['', 0];
while (refusal === '')
  await map.put(`key-${size++}`, value).catch(({ code }: AtomixError) => (refusal = code));
console.log(
  JSON.stringify({ capacity, capacityAfter, outcomes, isHeld: !grant.signal.aborted, refusal, size }),
);
await Promise.all([holder, ...clients].map((client) => client.close()));
