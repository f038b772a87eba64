// Each limit of `atomix gateway` refuses what goes past it, and has room again afterwards.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { stringCodec } from '../../client/index.js';
import { CounterDefinition } from '../../gateway/generated/counter.js';
import { MapDefinition } from '../../gateway/generated/map.js';
import { MultiMapDefinition } from '../../gateway/generated/multimap.js';
import { limits } from '../../protocol/limits.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { codeOf, dial, startGateway } from '../support/gateway.js';
import { startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

async function start() {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const gateway = await startGateway(cleanup, cluster);
  return { cluster, gateway, ...dial(cleanup, gateway.address) };
}

test('connections', async () => {
  const { gateway, call } = await start();
  const [host, port] = gateway.address.split(':');
  const openSocket = () => {
    const socket = connect(Number(port), host);
    cleanup.add(() => socket.destroy());
    return socket;
  };
  const sockets = [];
  for (let count = 0; count < limits.gatewayConnections; count++) {
    sockets.push(openSocket());
    // A connection that is accepted gets the settings of HTTP/2.
    await once(sockets[count]!, 'data');
  }
  await once(openSocket().resume(), 'close');
  await gateway.says('refused a connection');

  sockets[0]!.destroy();
  await eventually(async () => expect(await codeOf(call(CounterDefinition, 'get', 'counter'))).toBe('OK'));
});

test("a connection's open calls, which the caller's library is told of", async () => {
  const { gateway } = await start();
  const session = connectHttp2(`http://${gateway.address}`);
  cleanup.add(() => session.destroy());
  const [settings] = await once(session, 'remoteSettings');
  expect(settings).toMatchObject({ maxConcurrentStreams: limits.gatewayConnectionCalls });
});

test("a connection's open primitives", async () => {
  const { call } = await start();
  const use = (number: number) => codeOf(call(CounterDefinition, 'get', `counter-${number}`));
  const step = 250;
  for (let first = 0; first < limits.gatewayConnectionPrimitives; first += step) {
    const codes = await Promise.all(Array.from({ length: step }, (_, offset) => use(first + offset)));
    expect(new Set(codes)).toEqual(new Set(['OK']));
  }
  expect([await use(-1), await use(0)]).toEqual(['RESOURCE_EXHAUSTED', 'OK']);

  // A request to close has the same form as a request to get.
  const close = { ...CounterDefinition.methods.get, name: 'Close' };
  await call({ ...CounterDefinition, methods: { close } }, 'close', 'counter-0');
  expect(await use(-1)).toBe('OK');
}, 180_000);

test('streams of changes', async () => {
  const { open } = await start();
  const listen = () => {
    const stream = open(MapDefinition, 'events', 'map').on('error', () => {});
    return { stream, code: codeOf(once(stream, 'data')) };
  };
  const listeners = Array.from({ length: limits.clientWatches }, listen);
  expect(new Set(await Promise.all(listeners.map(({ code }) => code)))).toEqual(new Set(['OK']));
  expect(await listen().code).toBe('RESOURCE_EXHAUSTED');

  listeners[0]!.stream.cancel();
  await eventually(async () => expect(await listen().code).toBe('OK'));
});

test('the copies that watches of multimaps keep', async () => {
  const { cluster, open } = await start();
  const multimap = await (await cluster.connect()).multimap('multimap', { codec: stringCodec });
  const valueBytes = 1_000_000;
  const keyCount = Math.ceil(limits.gatewayWatchedBytes / valueBytes);
  for (let key = 0; key < keyCount; key++) await multimap.put(`${key}`, 'x'.repeat(valueBytes));
  const watchUntilListed = async (entryCount: number) => {
    const entries = open(MultiMapDefinition, 'entries', 'multimap', { watch: true })[Symbol.asyncIterator]();
    for (let count = 0; count < entryCount; count++) await entries.next();
  };
  expect(await codeOf(watchUntilListed(keyCount))).toBe('RESOURCE_EXHAUSTED');

  await multimap.removeAll('0');
  expect(await codeOf(watchUntilListed(keyCount - 1))).toBe('OK');
});
