// Runs in a pod. It offers a cluster ten times what that can take, and then fills it. It prints what came of each.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type AtomixError, bytesCodec, connect } from '../../client/index.js';

const value = Buffer.alloc(64 * 1024);
const holder = await connect({ timeoutMs: 120_000, sessionTimeoutMs: 10_000 });
const grant = await (await holder.lock('held')).lock();
const clients = await Promise.all([0, 1, 2, 3].map(() => connect()));
const maps = await Promise.all(clients.map((client) => client.map('flood', { codec: bytesCodec })));
let calls = 0;
const put = () => maps[++calls % maps.length]!.put(`key-${calls % 100}`, value);

async function capacityPerSecond() {
  const [before, startMs] = [calls, performance.now()];
  const caller = async () => {
    while (performance.now() < startMs + 4_000) await put();
  };
  await Promise.all(Array.from({ length: 32 }, caller));
  return (1_000 * (calls - before)) / (performance.now() - startMs);
}

const capacity = await capacityPerSecond();
const outcomes: Record<string, number> = {};
const note = (outcome: string) => (outcomes[outcome] = (outcomes[outcome] ?? 0) + 1);
const offered: Promise<unknown>[] = [];
for (const startMs = performance.now(); offered.length < 10 * capacity * 15; await nextTurn()) {
  const dueCount = (10 * capacity * (performance.now() - startMs)) / 1_000;
  for (let count = 0; count < 100 && offered.length < dueCount; count++)
    offered.push(
      put().then(
        () => note('ok'),
        ({ code }: AtomixError) => note(code),
      ),
    );
}
await Promise.all(offered);
const capacityAfter = await capacityPerSecond();

const map = await holder.map('filled', { codec: bytesCodec });
let [refusal, size] = ['', 0];
while (refusal === '')
  await map.put(`key-${size++}`, value).catch(({ code }: AtomixError) => (refusal = code));
console.log(
  JSON.stringify({ capacity, capacityAfter, outcomes, isHeld: !grant.signal.aborted, refusal, size }),
);
await Promise.all([holder, ...clients].map((client) => client.close()));
