// The nodes hold an AtomixClient to its rights. With one replica of each partition, most requests are forwarded.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createAuthority, issueCertificate } from '../../admin/certificates.js';
import { flowEntry, flowRule, type TlsOptions } from '../../client/index.js';
import { type AccessRule, WriteBatch } from '../../protocol/messages.js';
import { partitionOf } from '../../protocol/placement.js';
import { clientNamePrefix, type Role } from '../../protocol/secrets.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { rawStream } from '../support/raw-stream.js';
import { startCluster, type TestCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const serverName = 'demo.test.svc';
const authority = await createAuthority('test');
const denied = { code: 'PermissionDenied' };
const rules = new Map<string, AccessRule[]>();
let generation = 0;
let cluster: TestCluster;
let full: Awaited<ReturnType<TestCluster['connect']>>;

async function identity(role: Role, commonName?: string): Promise<TlsOptions> {
  const pair = await issueCertificate(authority, role, { hosts: [serverName], commonName });
  return { ...pair, ca: authority.cert, serverName };
}

/** Tells one node, and waits until gossip has told the others that run. */
async function publish() {
  const clients = [...rules].map(([uid, list]) => ({ uid, rules: list }));
  await (await cluster.local.observe()).setAccess('test-0', { generation: ++generation, hash: '', clients });
  await eventually(async () => {
    for (const { accessList } of (await cluster.local.observe()).nodes)
      expect(accessList!.generation).toBe(generation);
  });
}

const rulesOf = (names: string[], mayWrite: boolean) =>
  names.map((name) => ({ name: name.replace('*', ''), isPrefix: name.endsWith('*'), mayWrite }));

async function grant(uid: string, { read = [], write = [] }: { read?: string[]; write?: string[] }) {
  rules.set(uid, [...rulesOf(read, false), ...rulesOf(write, true)]);
  await publish();
  return identity('client', clientNamePrefix + uid);
}

async function openRest(tls: TlsOptions, line: string, ordinal = 0) {
  const [method, path] = line.split(' ');
  const { rest: port } = cluster.nodes[ordinal]!.ports;
  const target = { ...tls, servername: serverName, host: '127.0.0.1', port, method, path: `/v1${path}` };
  const call = request({ ...target, agent: false }).end(method === 'PUT' ? 'text' : undefined);
  return ((await once(call, 'response')) as [IncomingMessage])[0];
}

async function rest(tls: TlsOptions, line: string, ordinal = 0) {
  const response = await openRest(tls, line, ordinal);
  return { status: response.statusCode, body: await text(response) };
}

beforeAll(async () => {
  const secretDir = cleanup.folder();
  const { ca, cert, key } = await identity('peer');
  const files = { 'ca.crt': ca, 'tls.crt': cert, 'tls.key': key, 'server-name': serverName };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(secretDir, name), content);
  cluster = await startCluster(cleanup, { secretDir, partitions: 3, replicationFactor: 1 });
  full = await cluster.connect({ tls: await identity('client') });
  for (const name of ['settings', 'secrets']) await (await full.map(name)).put('k', 1);
});

test('a client reads and writes what its rules name, and sees nothing else', async () => {
  const atomix = await cluster.connect({
    tls: await grant('shop', { read: ['settings'], write: ['shop/*'] }),
  });
  const names = ['shop/a', 'shop/b', 'shop/c', 'shop/d', 'shop/e'];
  for (const name of names) await (await atomix.map(name)).put('k', 2);
  const settings = await atomix.map('settings');
  expect(await settings.get('k')).toMatchObject({ value: 1 });
  await expect(settings.put('k', 2)).rejects.toMatchObject({
    ...denied,
    message: expect.stringContaining('"settings". Add it to spec.write'),
  });
  await expect(settings.clear()).rejects.toMatchObject(denied);
  await expect(atomix.deletePrimitive('settings')).rejects.toMatchObject(denied);
  for (const name of ['secrets', 'settings2', 'shop'])
    await expect(atomix.map(name)).rejects.toMatchObject(denied);
  expect((await toArray(atomix.primitives())).map(({ name }) => name).sort()).toEqual(['settings', ...names]);
  expect(await atomix.deletePrimitive('shop/e')).toBe(true);

  const events = await settings.events();
  await (await full.map('settings')).put('other', 1);
  expect((await events.next()).value).toMatchObject({ key: 'other' });
  expect(await (await full.map('settings')).get('k')).toMatchObject({ value: 1 });
});

test('a forbidden call fails alone, among the allowed calls of its batch', async () => {
  const atomix = await cluster.connect({ tls: await grant('mixed', { read: ['settings'], write: ['m*'] }) });
  const name = ['m0', 'm1', 'm2', 'm3', 'm4', 'm5'].find(
    (m) => partitionOf(m, 3) === partitionOf('settings', 3),
  );
  const [own, settings] = [await atomix.map(name!), await atomix.map('settings')];
  const statuses = async (calls: Promise<unknown>[]) =>
    (await Promise.allSettled(calls)).map(({ status }) => status);
  const expected = ['fulfilled', 'rejected', 'fulfilled'];
  expect(await statuses([own.put('a', 1), settings.put('k', 9), own.put('b', 1)])).toEqual(expected);
  await grant('mixed', { write: ['m*'] });
  expect(await statuses([own.get('a'), settings.get('k'), own.get('b')])).toEqual(expected);
  await expect(settings.size()).rejects.toMatchObject(denied);
});

test("a guessed id or another client's session gets a client nothing", async () => {
  const tls = await grant('raw', { read: ['settings'] });
  const partition = partitionOf('secrets', 3);
  const { id: primitiveId } = (await (await cluster.local.observe()).describePrimitive('secrets'))!;
  const open = { $case: 'openSession', value: { sessionId: '', timeoutMs: 60_000 } } as const;
  const other = rawStream(cleanup, cluster.nodes[0]!.clientAddress, { tls: await identity('client') });
  const foreignId = (await other.ask(open, partition)).value as string;
  const stream = rawStream(cleanup, cluster.nodes[1]!.clientAddress, { tls });
  const ask = async (body: Parameters<typeof stream.ask>[0]) => (await stream.ask(body, partition)).value;
  const ownId = (await ask(open)) as string;
  const command = { $case: 'map', value: { operation: { $case: 'clear', value: {} } } } as const;
  const clear = (sessionId: string, ownerSession: string) => {
    const calls = [{ primitiveId, command, owner: 0, ownerSession }];
    const batch = { protocolVersion: 1, sessionId, firstSequence: 1, settledSequence: 0, calls };
    return ask({ $case: 'write', value: WriteBatch.encode(batch).finish() });
  };
  const query = { $case: 'map', value: { operation: { $case: 'get', value: 'k' } } } as const;
  const deniedCall = {
    results: [{ outcome: { value: { ...denied, message: expect.not.stringContaining('secrets') } } }],
  };

  expect(await ask({ $case: 'read', value: { queries: [{ primitiveId, query }] } })).toMatchObject(
    deniedCall,
  );
  expect(await clear(ownId, '')).toMatchObject(deniedCall);
  for (const answer of [
    await ask({ $case: 'poll', value: { primitiveId, afterSequence: 0 } }),
    await ask({ $case: 'closeSession', value: foreignId }),
    await ask({ $case: 'resultPage', value: { sessionId: foreignId, sequence: 1, page: 0 } }),
    await clear(foreignId, ''),
    await clear(ownId, foreignId),
  ])
    expect(answer).toMatchObject(denied);

  // The batch is resent after the rights have grown, and must get the result of its first attempt.
  await grant('raw', { write: ['secrets'] });
  expect(await clear(ownId, '')).toMatchObject(deniedCall);
  expect(await (await full.map('secrets')).size()).toBe(1);
});

test('a reader of a flow table cannot change its flows', async () => {
  const flow = (priority: number) => flowEntry(flowRule({ deviceId: 'd', appId: 1, priority }));
  const writer = await cluster.connect({ tls: await grant('flow-writer', { write: ['flows'] }) });
  await (await writer.flowTable('flows')).device('d').add(flow(1));
  const readerTls = await grant('flow-reader', { read: ['flows'] });
  const reader = await cluster.connect({ tls: readerTls });
  const device = (await reader.flowTable('flows')).device('d');
  expect(await device.count()).toBe(1);
  for (const { clientAddress: address } of cluster.nodes) {
    const viaOneNode = await cluster.connect({ tls: readerTls, address, discoverNodes: false });
    await expect((await viaOneNode.flowTable('flows')).device('d').add(flow(2))).rejects.toMatchObject(
      denied,
    );
  }
  expect(await device.count()).toBe(1);
});

test('REST enforces the same rights, and keeps sessions apart', async () => {
  const tls = await grant('rest', { read: ['settings'], write: ['rest-*'] });
  const statuses = [];
  for (const line of [
    'GET /atomic-map/settings/k',
    'PUT /atomic-map/rest-a/k',
    'PUT /atomic-map/settings/k',
    'GET /atomic-map/secrets/k',
    'DELETE /primitives/settings',
  ])
    statuses.push((await rest(tls, line)).status);
  expect(statuses).toEqual([200, 200, 403, 403, 403]);

  const sessionOf = async (owner: TlsOptions) =>
    (JSON.parse((await rest(owner, 'POST /sessions')).body) as { id: string }).id;
  const [ownId, foreignId] = [await sessionOf(tls), await sessionOf(await identity('client'))];
  expect(await rest(tls, `POST /atomic-lock/rest-lock?session=${ownId}`, 1)).toMatchObject({ status: 200 });
  expect(await rest(tls, `POST /sessions/${ownId}/renew`, 2)).toMatchObject({ status: 200 });
  expect(await rest(tls, `POST /sessions/${foreignId}/renew`)).toMatchObject({ status: 403 });
  expect(await rest(tls, `DELETE /sessions/${foreignId}`)).toMatchObject({ status: 403 });
});

test('a revoked client loses its open connections, its waits and its locks', async () => {
  const tls = await grant('gone', { write: ['gone/*'] });
  const atomix = await cluster.connect({ tls, sessionTimeoutMs: 3_000 });
  const map = await atomix.map('gone/map');
  await map.put('k', 1);
  const held = await (await atomix.lock('gone/lock')).lock();
  await (await full.lock('gone/taken')).lock();
  const waits = [
    (await atomix.lock('gone/taken')).lock(),
    (await map.events()).next(),
    (await atomix.workQueue('gone/queue')).take({ waitMs: 600_000 }),
  ].map((wait) => wait.catch((error: unknown) => error));
  const watch = await openRest(tls, 'GET /atomic-map/gone%2Fmap/-/watch');
  const watchEnd = text(watch).catch(() => '');
  expect(watch.statusCode).toBe(200);

  rules.delete('gone');
  await publish();
  await expect(map.get('k')).rejects.toMatchObject(denied);
  await expect(map.put('k', 2)).rejects.toMatchObject(denied);
  expect(await Promise.all(waits)).toMatchObject([denied, denied, denied]);
  await watchEnd;
  for (const line of ['GET /atomic-map/gone%2Fmap/k', 'GET /cluster/nodes'])
    expect(await rest(tls, line)).toMatchObject({ status: 403 });
  await (await full.lock('gone/lock')).lock();
  expect(held.signal.aborted).toBe(true);
  await expect((await cluster.connect({ tls })).map('gone/map')).rejects.toMatchObject(denied);
});

test('a node that was down learns of a revocation, and the rights outlast a restart of all', async () => {
  const [kept, dropped] = [
    await grant('kept', { read: ['settings'] }),
    await grant('dropped', { read: ['settings'] }),
  ];
  await cluster.nodes[2]!.kill();
  rules.delete('dropped');
  await publish();
  await Promise.all(cluster.nodes.map((node) => node.stop()));
  await cluster.heal();
  const read = async (tls: TlsOptions) => (await rest(tls, 'GET /atomic-map/settings/k', 2)).status;
  await eventually(async () => expect([await read(kept), await read(dropped)]).toEqual([200, 403]));
});
