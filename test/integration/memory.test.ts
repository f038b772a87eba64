import { connect as connectSocket } from 'node:net';
import { bytesCodec } from '../../client/index.js';
import { limits } from '../../protocol/limits.js';
import { MultimapWriteKind, protocolVersion, WriteBatch } from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { commandOf } from '../support/random-commands.js';
import { rawStream } from '../support/raw-stream.js';
import { atomixScript, metric, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
// With this heap, a node that kept a Buffer for each value of each result would not last.
const shared = sharedCluster(cleanup, {
  replicas: 1,
  command: [process.execPath, '--max-old-space-size=256', atomixScript],
});
const MiB = 2 ** 20;
const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index));
const node = () => shared.cluster.nodes[0]!;

async function idOf(name: string) {
  return (await (await shared.cluster.local.observe()).describePrimitive(name))!.id;
}

test('many reads of a large key are served, also those of older clients, and the log can be replayed', async () => {
  const name = shared.name();
  const multimap = await shared.atomix.multimap<string, number>(name);
  await multimap.putAll(
    'key',
    times(25_000, (index) => index),
  );
  const lengths = await Promise.all(times(32, async () => (await multimap.get('key')).length));
  expect(new Set(lengths)).toEqual(new Set([25_000]));

  // An older client reads a large key with a write. These sessions never confirm their results.
  const value = {
    kind: MultimapWriteKind.READ_VALUES,
    key: Buffer.from('"key"'),
    values: [],
    returnValues: true,
  };
  const command = commandOf('multimap', { $case: 'write', value });
  const call = { primitiveId: await idOf(name), owner: 0, ownerSession: '', command };
  const stream = rawStream(cleanup, node().clientAddress);
  const endings = new Set<string>();
  for (const sessionId of times(12, (index) => `older-${index}`)) {
    await stream.ask({ $case: 'openSession', value: { sessionId, timeoutMs: 600_000 } });
    const calls = times(limits.batchCalls, () => call);
    const batch = WriteBatch.encode({
      protocolVersion,
      sessionId,
      firstSequence: 1,
      settledSequence: 0,
      calls,
    });
    const answer = await stream.ask({ $case: 'write', value: batch.finish() });
    endings.add(answer.$case === 'failure' ? answer.value.code : answer.$case);
  }
  expect(endings).toEqual(new Set(['results', 'Overloaded']));

  await node().kill();
  await shared.cluster.heal();
  expect(await multimap.removeAll('key')).toHaveLength(25_000);
});

test('more large results than a node has room for all reach their callers', async () => {
  const map = await shared.atomix.map(shared.name(), { codec: bytesCodec });
  const keys = times(24, (index) => `key-${index}`);
  for (const key of keys) await map.put(key, Buffer.alloc(MiB));
  const removed = await Promise.all(keys.map((key) => map.remove(key)));
  expect(removed.map((entry) => entry?.value.length)).toEqual(keys.map(() => MiB));
});

test('clients that do not read their replies are dropped, and one that does is served', async () => {
  const name = shared.name();
  const map = await shared.atomix.map<string>(name);
  await map.put('key', 'x'.repeat(MiB - 2));
  const query = { $case: 'map', value: { operation: { $case: 'get', value: 'key' } } } as const;
  const queries = [{ primitiveId: await idOf(name), query }];
  const streamCount = () => metric(node(), 'atomix_client_connections');
  const countBefore = await streamCount();

  const streams = times(8, () => rawStream(cleanup, node().clientAddress));
  for (const stream of streams) {
    // The gRPC library holds a sender back only once it has begun to read, and has a full buffer.
    await stream.ask({ $case: 'describeCluster', value: {} });
    stream.call.pause();
  }
  expect(await streamCount()).toBe(countBefore + streams.length);
  for (const stream of streams) times(60, () => stream.send({ $case: 'read', value: { queries } }));
  await eventually(
    async () => {
      for (const stream of streams) stream.send({ $case: 'read', value: { queries } });
      expect((await map.get('key'))?.value).toHaveLength(MiB - 2);
      expect(await streamCount()).toBeLessThan(countBefore + streams.length);
    },
    { withinMs: 30_000 },
  );
  for (const { call } of streams) call.cancel();
});

test('REST clients that do not read their replies are refused, and one that does is served', async () => {
  const name = shared.name();
  const multimap = await shared.atomix.multimap<string, string>(name);
  for (const letter of 'abcdefghijklmnop') await multimap.put('key', letter.repeat(MiB - 2));
  const { rest: port } = node().ports;
  const path = `/v1/multimap/${name}/key`;

  const statuses = times(8, () => {
    const socket = connectSocket(port, '127.0.0.1').on('error', () => {});
    cleanup.add(() => void socket.destroy());
    socket.write(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n\r\n`);
    return eventually(() => (socket.read('HTTP/1.1 200'.length) as Buffer).toString().slice(-3));
  });
  expect(new Set(await Promise.all(statuses))).toEqual(new Set(['200', '429']));
  await eventually(async () =>
    expect(await (await fetch(`http://127.0.0.1:${port}${path}`)).json()).toHaveLength(16),
  );
});
