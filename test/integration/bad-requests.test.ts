// Seeded fuzzing of a real node, with changed copies of the requests that the client library makes.
import { systemClock } from '../../base/clock.js';
import { Atomix } from '../../client/atomix.js';
import { ClientCore } from '../../client/client-core.js';
import { grpcDial } from '../../client/connection/grpc-dial.js';
import type { Dial } from '../../client/connection/transport.js';
import { Call, Request, type RequestBody, WriteBatch } from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { distort, mutate } from '../support/mutate.js';
import { Random, seed } from '../support/random.js';
import { rawStream } from '../support/raw-stream.js';
import { readSamples, writeSamples } from '../support/sample-data.js';
import { startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const rounds = 3_000 * Number(process.env.FUZZ_SCALE ?? 1);
const sessionId = 'fuzz';

async function recordRequests(address: string) {
  const bodies: RequestBody[] = [];
  const dial: Dial = (...args) => {
    const stream = grpcDial(() => undefined)(...args);
    return {
      close: () => stream.close(),
      send: (request) => (bodies.push(request.body!), stream.send(request)),
    };
  };
  const options = { addresses: [address], discover: false, dial, clock: systemClock };
  for (const work of [writeSamples, readSamples]) {
    const atomix = new Atomix(
      await ClientCore.connect({ ...options, timeoutMs: 60_000, sessionTimeoutMs: 60_000 }),
    );
    await work(atomix).finally(() => atomix.close());
  }
  // A poll is answered late on purpose.
  return bodies.filter(({ $case }) => $case !== 'poll');
}

/** Null for what is no message any more, which ends a stream and has its own test. */
function spoiled<Message>(
  random: Random,
  type: { encode(message: Message): { finish(): Buffer }; decode(bytes: Uint8Array): Message },
  message: Message,
) {
  try {
    if (random.chance(0.3)) return type.decode(mutate(random, type.encode(message).finish()));
    return type.decode(type.encode(distort(random, message)).finish());
  } catch {
    return null;
  }
}

test(`each changed request is answered, and the node serves and starts again afterwards (SEED=${seed})`, async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const node = cluster.nodes[0]!;
  const bodies = await recordRequests(node.clientAddress);
  const calls = bodies.flatMap((body) => (body.$case === 'write' ? WriteBatch.decode(body.value).calls : []));
  const stream = rawStream(cleanup, node.clientAddress);
  await stream.ask({ $case: 'openSession', value: { sessionId, timeoutMs: 3_600_000 } });

  const random = new Random(seed);
  const answers = new Set<string>();
  for (let sequence = 1; sequence <= rounds; sequence++) {
    const call = spoiled(random, Call, random.pick(calls));
    const batch = { protocolVersion: 1, sessionId, firstSequence: sequence, settledSequence: sequence - 1 };
    const value = WriteBatch.encode({ ...batch, calls: call ? [call] : [] }).finish();
    const other = spoiled(random, Request, { id: 1, partition: 0, body: random.pick(bodies) })?.body;
    for (const body of [{ $case: 'write', value } as const, other])
      answers.add((await stream.ask(body)).$case);
  }
  expect([...answers]).toEqual(expect.arrayContaining(['results', 'failure', 'flowAnswers']));

  await node.kill();
  await cluster.heal();
  expect(await (await (await cluster.connect()).counter('afterwards')).increment()).toBe(1);
}, 600_000);
