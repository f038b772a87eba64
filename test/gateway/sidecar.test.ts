// How `atomix gateway` starts, stops and shares a cluster with other clients.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, issueCertificate } from '../../admin/certificates.js';
import { connect, stringCodec } from '../../client/index.js';
import { CounterDefinition } from '../../gateway/generated/counter.js';
import { LeaderElectionDefinition } from '../../gateway/generated/election.js';
import { IndexedMapDefinition } from '../../gateway/generated/indexedmap.js';
import { LockDefinition } from '../../gateway/generated/lock.js';
import { MapDefinition } from '../../gateway/generated/map.js';
import { SetDefinition } from '../../gateway/generated/set.js';
import { limits } from '../../protocol/limits.js';
import { clientNamePrefix, type Role } from '../../protocol/secrets.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { codeOf, dial, launchGateway, startGateway } from '../support/gateway.js';
import { atomixScript, startCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

test('a TypeScript program sees the same primitives', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const [atomix, { call }] = [
    await cluster.connect(),
    dial(cleanup, (await startGateway(cleanup, cluster)).address),
  ];
  const text = { codec: stringCodec };
  await call(MapDefinition, 'put', 'map', { key: 'a', value: Buffer.from('{"n":1}') });
  await call(IndexedMapDefinition, 'append', 'log', { key: 'a', value: Buffer.from('one') });
  await call(SetDefinition, 'add', 'set', { element: { value: 'a' } });
  await call(LeaderElectionDefinition, 'enter', 'election', { candidate: 'go' });
  await call(LockDefinition, 'lock', 'lock');
  expect([
    await (await atomix.map('map')).get('a'),
    await (await atomix.indexedMap('log', text)).get(1),
    await (await atomix.set('set', text)).toArray(),
    (await (await atomix.leaderElector('election')).run('leader', 'typescript')).candidates,
    await (await atomix.lock('lock')).tryLock(),
  ]).toEqual([
    { value: { n: 1 }, version: 1 },
    { key: 'a', index: 1, value: 'one', version: 1 },
    ['a'],
    ['go', 'typescript'],
    null,
  ]);

  const counter = await atomix.counter('counter');
  await call(CounterDefinition, 'set', 'counter', { value: 2n ** 53n + 1n });
  await expect(counter.get()).rejects.toMatchObject({ code: 'Overflow' });
  expect(await counter.decrement(2)).toBe(Number.MAX_SAFE_INTEGER);

  // The SDKs send the first call again, and that creates the map anew.
  await atomix.deletePrimitive('map');
  const get = () => codeOf(call(MapDefinition, 'get', 'map', { key: 'a' }));
  expect([await get(), await get()]).toEqual(['UNAVAILABLE', 'NOT_FOUND']);
});

test('a primitive that is not declared is not mistaken for an absent key', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1, autoCreatePrimitives: false });
  const { call } = dial(cleanup, (await startGateway(cleanup, cluster)).address);
  expect(await codeOf(call(MapDefinition, 'get', 'map', { key: 'a' }))).toBe('FAILED_PRECONDITION');
});

test("it has the rights of its Secret's AtomixClient", async () => {
  const [authority, serverName] = [await createAuthority('test'), 'demo.test.svc'];
  const writeSecret = async (role: Role, commonName?: string) => {
    const { cert, key } = await issueCertificate(authority, role, { hosts: [serverName], commonName });
    const files = { 'ca.crt': authority.cert, 'tls.crt': cert, 'tls.key': key, 'server-name': serverName };
    const folder = cleanup.folder();
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    return folder;
  };
  const cluster = await startCluster(cleanup, { replicas: 1, secretDir: await writeSecret('peer') });
  await (await cluster.connect({ secretDir: await writeSecret('client') })).indexedMap('theirs');
  const rules = [
    { name: 'ours', isPrefix: false, mayWrite: true },
    { name: 'theirs', isPrefix: false, mayWrite: false },
  ];
  await (
    await cluster.local.observe()
  ).setAccess('test-0', { generation: 1, hash: '', clients: [{ uid: 'app', rules }] });
  const secretDir = await writeSecret('client', `${clientNamePrefix}app`);
  const { call } = dial(cleanup, (await startGateway(cleanup, cluster, `--secret-dir=${secretDir}`)).address);
  const codesOn = async (name: string) => [
    await codeOf(call(IndexedMapDefinition, 'append', name, { key: 'a' })),
    await codeOf(call(IndexedMapDefinition, 'size', name)),
  ];
  expect([await codesOn('ours'), await codesOn('theirs'), await codesOn('other')]).toEqual([
    ['OK', 'OK'],
    ['PERMISSION_DENIED', 'OK'],
    ['PERMISSION_DENIED', 'PERMISSION_DENIED'],
  ]);
});

test('a stream that has missed changes ends, with a code after which no SDK reopens it', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const gateway = await startGateway(cleanup, cluster);
  const map = await (await cluster.connect()).map('map');
  for (let first = 0; first <= limits.eventHistoryCount; first += 10_000)
    await map.transaction(
      Array.from({ length: 10_000 }, (_, n) => ({ type: 'put', key: `${first + n}`, value: 1 })),
    );
  const events = dial(cleanup, gateway.address).open(MapDefinition, 'events', 'map')[Symbol.asyncIterator]();
  await events.next();
  await map.clear();
  expect(await codeOf(events.next())).toBe('DATA_LOSS');
  await gateway.says('no longer kept');
});

test.each([
  { signal: 'SIGTERM', sessionTimeoutSeconds: 3_600 },
  { signal: 'SIGKILL', sessionTimeoutSeconds: 3 },
] as const)('its locks are released after $signal', async ({ signal, sessionTimeoutSeconds }) => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const gateway = await startGateway(cleanup, cluster, `--session-timeout-seconds=${sessionTimeoutSeconds}`);
  await dial(cleanup, gateway.address).call(LockDefinition, 'lock', 'lock');
  gateway.child.kill(signal);
  expect((await (await (await cluster.connect()).lock('lock')).lock()).token).toBe(2);
});

test('a leader whose gateway is cut off is told that it may no longer lead', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const { call, open } = dial(
    cleanup,
    (await startGateway(cleanup, cluster, '--session-timeout-seconds=5')).address,
  );
  await call(LeaderElectionDefinition, 'enter', 'election', { candidate: 'a' });
  const watch = open(LeaderElectionDefinition, 'watch', 'election').on('error', () => undefined);
  const terms: unknown[] = [];
  watch.on('data', ({ term }: { term: unknown }) => terms.push(term));
  await eventually(() => expect(terms).toEqual([{ term: 1n, leader: 'a', candidates: [] }]));

  cluster.nodes[0]!.signal('SIGSTOP');
  await eventually(() => expect(terms.slice(1)).toEqual([{ term: 1n, leader: '', candidates: ['a'] }]));
  cluster.nodes[0]!.signal('SIGCONT');
  // The session may have survived or not. Either way, the watch comes to agree with the cluster.
  await eventually(async () =>
    expect({ term: terms.at(-1) }).toEqual(await call(LeaderElectionDefinition, 'getTerm', 'election')),
  );
});

test('when it stops, only a call that has certainly had no effect is UNAVAILABLE', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const gateway = await startGateway(cleanup, cluster, '--session-timeout-seconds=600');
  const { call, open } = dial(cleanup, gateway.address);
  const increment = () => call(CounterDefinition, 'increment', 'counter', { delta: 1n });
  await increment();
  await call(LockDefinition, 'lock', 'lock');
  const events = open(MapDefinition, 'events', 'map')[Symbol.asyncIterator]();
  await events.next();

  cluster.nodes[0]!.signal('SIGSTOP');
  const calls = [
    increment(),
    call(CounterDefinition, 'get', 'counter'),
    call(LockDefinition, 'lock', 'lock'),
    events.next(),
  ];
  const codes = Promise.all(calls.map(codeOf));
  // The gateway refuses this call by itself, which shows that it has taken the earlier calls of the connection.
  expect(await codeOf(call(MapDefinition, 'get', ''))).toBe('INVALID_ARGUMENT');
  gateway.child.kill('SIGTERM');
  expect(await codes).toEqual(['UNKNOWN', 'UNAVAILABLE', 'UNAVAILABLE', 'ABORTED']);
  expect(await gateway.ended).toMatchObject({ code: 0, stderr: '' });
});

test('a listing that is under way when it stops is sent to its end', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const gateway = await startGateway(cleanup, cluster);
  const map = await (await cluster.connect()).map('map');
  await Promise.all(Array.from({ length: 200 }, (_, key) => map.put(`${key}`, 'x'.repeat(50_000))));
  const { open } = dial(cleanup, gateway.address);
  const events = open(MapDefinition, 'events', 'map')[Symbol.asyncIterator]();
  await events.next();
  const entries = open(MapDefinition, 'entries', 'map');
  await once(entries, 'readable');
  gateway.child.kill('SIGTERM');
  expect(await codeOf(events.next())).toBe('ABORTED');
  expect(await toArray(entries)).toHaveLength(200);
});

test('it waits for its cluster', async () => {
  const [basePort, port] = [await cleanup.ports(), await cleanup.ports()];
  const gateway = launchGateway(cleanup, port, `--address=127.0.0.1:${basePort}`);
  await gateway.says('waiting for the cluster');
  await startCluster(cleanup, { replicas: 1, basePort });
  await gateway.says('the gateway is listening');
  expect(await dial(cleanup, gateway.address).call(CounterDefinition, 'get', 'counter')).toEqual({
    value: 0n,
  });
});

test('it warns of an address beyond loopback, and refuses to be its own cluster', async () => {
  const port = await cleanup.ports();
  // This gateway finds no cluster, and so never opens its port.
  await launchGateway(cleanup, port, `--address=127.0.0.1:${port + 1}`, '--listen-host=0.0.0.0').says(
    'without TLS',
  );
  const looped = await launchGateway(cleanup, port, `--address=localhost:${port}`).ended;
  expect(looped).toMatchObject({ code: 1, stderr: expect.stringContaining('at its own port') });
});

test('atomix dev runs one', async () => {
  const port = await cleanup.ports();
  const dev = (...flags: string[]) =>
    launch(process.execPath, [
      atomixScript,
      'dev',
      `--data-dir=${cleanup.folder()}`,
      `--port=${port}`,
      ...flags,
    ]);
  expect(await dev(`--gateway=${port}`).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('a node uses'),
  });
  const run = dev('--gateway');
  cleanup.add(() => run.child.kill() && run.ended);
  await eventually(() => expect(run.output.stdout).toContain(`ATOMIX_RUNTIME_PORT=${port + 5}`));
  expect(await dial(cleanup, `127.0.0.1:${port + 5}`).call(CounterDefinition, 'get', 'counter')).toEqual({
    value: 0n,
  });
  run.child.kill('SIGINT');
  expect(await run.ended).toMatchObject({ code: 0, stderr: '' });
});

test('a TypeScript client that is given the address of a gateway says so', async () => {
  const { address } = await startGateway(cleanup, await startCluster(cleanup, { replicas: 1 }));
  await expect(connect({ address, timeoutMs: 2_000 })).rejects.toThrow('probably a gateway');
});
