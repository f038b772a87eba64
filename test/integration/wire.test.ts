import { readFileSync } from 'node:fs';
import { status } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { service as healthService } from 'grpc-health-check';
import { openChannel } from '../../admin/grpc-channel.js';
import { bytesCodec } from '../../client/index.js';
import { skip } from '../../client/session/write-pipeline.js';
import { limits } from '../../protocol/limits.js';
import {
  Heartbeat,
  protocolVersion,
  type RequestBody,
  Response,
  WriteBatch,
} from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { frameOf, peerLink } from '../support/fake-peer.js';
import { rawStream } from '../support/raw-stream.js';
import { metric, root, startCluster, type TestCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
let cluster: TestCluster;
const node = () => cluster.nodes[0]!;

beforeAll(async () => {
  cluster = await startCluster(cleanup, { replicas: 1 });
});

function batch(changes: Partial<WriteBatch>): RequestBody {
  const calls = [skip];
  const fields = {
    protocolVersion: 1,
    sessionId: 's',
    firstSequence: 1,
    settledSequence: 0,
    calls,
    ...changes,
  };
  return { $case: 'write', value: WriteBatch.encode(fields).finish() };
}

const hugePut = { kind: 0, key: 'a', value: Buffer.alloc(limits.valueBytes + 1), ttlMs: 0, ifVersion: 0 };

test.each<[string, RequestBody | undefined, string, number?]>([
  ['no body', undefined, 'Unsupported'],
  ['a write that is not a batch', { $case: 'write', value: Buffer.from([0xff, 0xff]) }, 'InvalidArgument'],
  ['a call with no command', batch({ calls: [{ ...skip, command: undefined }] }), 'Unsupported'],
  ['a batch from a later release', batch({ protocolVersion: protocolVersion + 1 }), 'Unsupported'],
  ['a call number out of range', batch({ firstSequence: 2 ** 52 }), 'InvalidArgument'],
  [
    'a value past the limit',
    batch({
      calls: [
        {
          ...skip,
          command: { $case: 'map', value: { operation: { $case: 'write', value: hugePut } } },
        },
      ],
    }),
    'LimitExceeded',
  ],
  ['an unknown kind', { $case: 'openPrimitive', value: { name: 'a', kind: 'constructor' } }, 'Unsupported'],
  [
    'a session that never lives',
    { $case: 'openSession', value: { timeoutMs: 0, sessionId: '' } },
    'InvalidArgument',
  ],
  ['a partition that does not exist', batch({}), 'InvalidArgument', 9],
  ["an admin's request", { $case: 'deletePrimitive', value: 1 }, 'InvalidArgument'],
])('%s gets an error and never reaches the log', async (...[, body, code, partition]) => {
  const commitIndex = () => metric(node(), 'atomix_partition_commit_index');
  const stream = rawStream(cleanup, node().clientAddress);
  const commitMarker = async () => {
    await stream.ask({ $case: 'closeSession', value: 'none' });
    return commitIndex();
  };
  const countEntriesAround = async () => {
    const before = await commitMarker();
    expect(await stream.ask(body, partition)).toMatchObject({ $case: 'failure', value: { code } });
    // Anything that the bad request had appended would commit before the second marker does.
    return (await commitMarker()) - before - 1;
  };
  // The node appends a digest request of its own every few minutes, so at most one of two tries can count that.
  expect([await countEntriesAround(), await countEntriesAround()]).toContain(0);
});

test("bytes that are no message end a client's stream alone, and from a peer are counted and dropped", async () => {
  const garbage = Buffer.from([0x22, 0x7f, 1]);
  const { call, failure } = rawStream(cleanup, node().clientAddress);
  call.resume().write(garbage);
  expect(await failure).toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: expect.stringContaining('malformed'),
  });
  const link = peerLink(cleanup, node().peerAddress);
  link.write(Buffer.concat([Buffer.from([garbage.length, 0, 0, 0]), garbage]));
  await eventually(async () => expect(await metric(node(), 'atomix_peer_messages_damaged_total')).toBe(1));
  link.write(Buffer.from([0xff, 0xff, 0xff, 0xff]));
  expect(await link.failure).toMatch(/closed|ECONNRESET/);
  await cluster.heal();
});

test('a message from another cluster is refused, however high its term', async () => {
  const { id } = (await cluster.heal()).nodes[0]!;
  const heartbeat = { $case: 'heartbeat' as const, value: Heartbeat.decode(new Uint8Array()) };
  const body = { $case: 'raft' as const, value: { term: 99, body: heartbeat } };
  const envelope = {
    clusterId: 'another',
    fromId: 'x',
    fromAddress: node().peerAddress,
    toId: id,
    partition: 0,
    body,
  };
  peerLink(cleanup, node().peerAddress).write(frameOf(envelope));
  await eventually(async () => expect(await metric(node(), 'atomix_foreign_messages_total')).toBe(1));
  expect(await metric(node(), 'atomix_partition_term')).toBe(1);
});

test('a client that does not read its replies gets short refusals, and others are served', async () => {
  const map = await (await cluster.connect()).map('large', { codec: bytesCodec });
  await map.put('a', Buffer.alloc(limits.valueBytes));
  const { id } = (await (await cluster.local.observe()).describePrimitive('large'))!;
  const reads = () => metric(node(), 'atomix_request_seconds_count{kind="read"}');
  const { call, send } = rawStream(cleanup, node().clientAddress);
  const get = {
    primitiveId: id,
    query: { $case: 'map' as const, value: { operation: { $case: 'get' as const, value: 'a' } } },
  };
  for (let count = 0; count < 150; count++) send({ $case: 'read', value: { queries: [get] } });
  await eventually(async () => expect(await reads()).toBeGreaterThan(80));
  expect(await map.size()).toBe(1);

  const kinds: string[] = [];
  call.on('data', (bytes: Buffer) => {
    const body = Response.decode(bytes).body!;
    kinds.push(body.$case === 'failure' ? body.value.code : body.$case);
  });
  await eventually(() => expect(kinds).toHaveLength(150));
  expect(new Set(kinds)).toEqual(new Set(['results', 'Overloaded']));
});

test("gRPC's health and reflection services answer", async () => {
  const channel = openChannel(node().clientAddress, undefined);
  cleanup.add(() => channel.close());
  const check = healthService.Check!;
  const health = () =>
    new Promise((resolve) => {
      channel.makeUnaryRequest(
        check.path,
        check.requestSerialize,
        check.responseDeserialize,
        { service: '' },
        (_, answer) => resolve(answer),
      );
    });
  await eventually(async () => expect(await health()).toEqual({ status: 'SERVING' }));

  const definitions = loadSync(
    `${root}node_modules/@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto`,
  );
  const info = (definitions['grpc.reflection.v1.ServerReflection'] as ServiceDefinition)
    .ServerReflectionInfo!;
  const call = channel.makeBidiStreamRequest(info.path, info.requestSerialize, info.responseDeserialize);
  call.end({ listServices: '*' });
  expect(await call.toArray()).toMatchObject([
    { listServicesResponse: { service: [{ name: 'atomix.v1.Primitives' }] } },
  ]);
});

test('closing a client ends its session at once', async () => {
  const sessions = () => metric(node(), 'atomix_partition_sessions');
  const before = await sessions();
  const atomix = await cluster.connect({ sessionTimeoutMs: limits.sessionTimeoutMsMax });
  const handles = await Promise.all(Array.from({ length: 50 }, (_, index) => atomix.map(`m${index}`)));
  await handles[0]!.put('a', 1);
  expect(await sessions()).toBe(before + 1);
  await atomix.close();
  expect(await sessions()).toBe(before);
});

test('a node stops cleanly although streams are open', async () => {
  const events = await (await (await cluster.connect()).map('m')).events();
  void events.next();
  await node().stop();
  const lines = readFileSync(node().logPath, 'utf8').trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line) as unknown).at(-1)).toMatchObject({
    level: 'info',
    msg: 'stopped',
  });
  await cluster.heal();
});
