import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { stringCodec } from '../../client/index.js';
import { routes } from '../../node/rest/routes.js';
import { limits } from '../../protocol/limits.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metric, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 3, partitions: 2 });
const called = new Set<string>();
let turn = 0;

type Content = Record<string, { schema: z.core.JSONSchema.JSONSchema } | undefined>;
type Paths = Record<
  string,
  Record<string, { responses: Record<string, { content?: Content } | undefined> } | undefined>
>;
let paths: Paths;

interface Options {
  readonly headers?: OutgoingHttpHeaders;
  readonly node?: number;
  readonly signal?: AbortSignal;
}

/** Each goes to another node. An object is sent as JSON. */
async function send(
  line: string,
  body?: string | object,
  { headers, node = turn++ % 3, signal }: Options = {},
) {
  const [method, path] = line.split(' ') as [string, string];
  const isJson = typeof body === 'object' && !Buffer.isBuffer(body);
  const type = body === undefined ? {} : { 'content-type': isJson ? 'application/json' : 'text/plain' };
  const port = shared.cluster.nodes[node]!.ports.rest;
  const outgoing = request({
    host: '127.0.0.1',
    port,
    method,
    path: `/v1${path}`,
    headers: { ...type, ...headers },
    signal,
    agent: false,
  });
  const [response] = (await once(outgoing.end(isJson ? JSON.stringify(body) : body), 'response')) as [
    IncomingMessage,
  ];
  return { status: response.statusCode, type: response.headers['content-type'], body: await text(response) };
}

/** Expects success, in the form that the OpenAPI document gives. */
async function call(line: string, body?: string | object, options?: Options) {
  const answer = await send(line, body, options);
  const [method, path] = line.toLowerCase().split(/[ ?]/) as [string, string];
  const template = Object.keys(paths).find(
    (known) =>
      paths[known]![method] && new RegExp(`^${known.replace(/\{\w+\}/g, '[^/]+')}$`).test(`/v1${path}`),
  )!;
  const described = paths[template]![method]!.responses[answer.status!];
  if (described === undefined) throw new Error(`${line}: ${answer.status} ${answer.body}`);
  called.add(`${method.toUpperCase()} ${template}`);
  if (answer.type !== 'application/json') return answer.body;
  return z.fromJSONSchema(described.content!['application/json']!.schema).parse(JSON.parse(answer.body));
}

async function expectAll(steps: [line: string, expected: unknown, body?: string | object][]) {
  for (const [line, expected, body] of steps)
    expect([line, await call(line, body)]).toEqual([line, expected]);
}

async function openSession(ttl = '10m') {
  return ((await call(`POST /sessions?ttl=${ttl}`)) as { id: string }).id;
}

beforeAll(async () => {
  ({ paths } = JSON.parse((await send('GET /openapi.json')).body) as { paths: Paths });
});

test('an indexed map', () => {
  const [a, b] = [
    { key: 'a', index: 1, version: 1, value: 'one' },
    { key: 'b', index: 2, version: 2, value: { n: 2 } },
  ];
  return expectAll([
    ['GET /indexed-map/log/first', ''],
    ['POST /indexed-map/log', '', {}],
    ['POST /indexed-map/log/keys/a', a, 'one'],
    ['POST /indexed-map/log/keys/a', '', 'again'],
    ['POST /indexed-map/log/keys/b?ttl=1h', b, { n: 2 }],
    ['GET /indexed-map/log', [a, b]],
    ['GET /indexed-map/log/size', 2],
    ['GET /indexed-map/log/first', a],
    ['GET /indexed-map/log/last', b],
    ['GET /indexed-map/log/keys/a', a],
    ['GET /indexed-map/log/indexes/2', b],
    ['GET /indexed-map/log/indexes/1/next', b],
    ['GET /indexed-map/log/indexes/2/previous', a],
    ['PUT /indexed-map/log/keys/a?ifVersion=1', { ...a, version: 3 }, 'one'],
    ['PUT /indexed-map/log/indexes/1', { ...a, version: 4 }, 'one'],
    ['DELETE /indexed-map/log/keys/b', b],
    ['DELETE /indexed-map/log/indexes/2', ''],
    ['DELETE /indexed-map/log', ''],
    ['GET /indexed-map/log', []],
  ]);
});

test('a map, a set, a value and a counter', () =>
  expectAll([
    ['POST /atomic-map/m', '', {}],
    ['GET /atomic-map/m/a', ''],
    ['PUT /atomic-map/m/a', '', 'one'],
    ['PUT /atomic-map/m/a?ifVersion=1', { value: 'one', version: 1 }, { n: 2 }],
    ['PUT /atomic-map/m/%2F%3F%25%20%C3%A9', '', ''],
    ['GET /atomic-map/m/keys', ['/?% é', 'a']],
    ['GET /atomic-map/m/size', 2],
    ['DELETE /atomic-map/m/a', { value: { n: 2 }, version: 2 }],
    ['GET /atomic-map/m', [{ key: '/?% é', value: '', version: 3 }]],
    ['POST /atomic-map/m/clear', ''],
    ['DELETE /atomic-map/m', ''],
    ['GET /atomic-map/m/keys', []],
    ['POST /set/s', '', {}],
    ['PUT /set/s/1', true],
    ['PUT /set/s/1', false],
    ['PUT /set/s/1?parse=json', true],
    ['GET /set/s', ['1', 1]],
    ['DELETE /set/s/1', true],
    ['GET /set/s/1', false],
    ['GET /set/s/size', 1],
    ['DELETE /set/s', ''],
    ['POST /atomic-value/v', '', {}],
    ['GET /atomic-value/v', ''],
    ['POST /atomic-value/v/cas', true, { expect: null, update: 'a' }],
    ['PUT /atomic-value/v', '', '<b>'],
    ['GET /atomic-value/v/value', '<b>'],
    ['POST /atomic-value/v/value', '', 'c'],
    ['POST /atomic-value/v/cas', false, { expect: 'a', update: 'd' }],
    ['DELETE /atomic-value/v', ''],
    ['POST /atomic-counter/c', '', {}],
    ['GET /atomic-counter/c', 0],
    ['PUT /atomic-counter/c', '', '-5'],
    ['POST /atomic-counter/c/inc', -4],
    ['POST /atomic-counter/c/dec?by=2', -6],
    ['POST /atomic-counter/c/cas', true, { expect: -6, update: 1 }],
  ]));

const urlOf = (path: string) => `http://127.0.0.1:${shared.cluster.nodes[0]!.ports.rest}/v1${path}`;

test("a map's ranges, counts, transactions, fencing and ephemeral keys", async () => {
  const session = await openSession();
  const operations = [
    { type: 'check', key: 'closed', ifAbsent: true },
    { type: 'put', key: 'b1', value: 1 },
    { type: 'put', key: 'b2', value: 2 },
  ];
  await expectAll([
    ['POST /atomic-map/r/a/increment?delta=2', { count: 2, expiresInMs: null }],
    [
      'POST /atomic-map/r/transaction',
      [null, 2, 3].map((version) => ({ version, previous: null })),
      operations,
    ],
    [`PUT /atomic-map/r/b3/ephemeral?session=${session}`, '', 'mine'],
    ['GET /atomic-map/r/keys?prefix=b&reverse&limit=2', ['b3', 'b2']],
    [`DELETE /sessions/${session}`, ''],
    ['DELETE /atomic-map/r?endKey=b2', ''],
    ['GET /atomic-map/r/keys', ['b2']],
  ]);
  const written = await fetch(urlOf('/atomic-map/r/c?fencingToken=5'), { method: 'PUT', body: 'new' });
  expect(await call('GET /atomic-map/r/c')).toEqual({
    value: 'new',
    version: Number(written.headers.get('atomix-version')),
  });
  expect(await send('PUT /atomic-map/r/c?fencingToken=4', 'old')).toMatchObject({ status: 409 });
});

test('a read creates no primitive, and a primitive can be deleted', async () => {
  const reads = routes.filter(({ method, path }) => method === 'GET' && path.includes('{name}'));
  // These two wait, and the first is a write although it is a GET.
  for (const { path } of reads.filter(({ operation }) => operation.verb !== 'pop' && !operation.isWatch)) {
    const query = path.endsWith('/holders') ? '?key=a' : '';
    await call(
      `GET ${path
        .slice('/v1'.length)
        .replace('{index}', '1')
        .replace(/\{\w+\}/g, 'absent')}${query}`,
    );
  }
  await expectAll([
    ['DELETE /primitives/absent', false],
    ['POST /atomic-counter/absent/inc', 1],
    ['DELETE /primitives/absent', true],
    ['PUT /set/absent/a', true],
  ]);
});

test('a watch sends the present entries and then the changes, and a node serves a limited number', async () => {
  const controller = new AbortController();
  const watch = () => fetch(urlOf('/atomic-map/w/-/watch?prefix=a'), { signal: controller.signal });
  await call('PUT /atomic-map/w/a', 'one\n\ndata: two');
  const response = await watch();
  called.add('GET /v1/atomic-map/{name}/-/watch');
  await call('PUT /atomic-map/w/b', 'other');
  await call('DELETE /atomic-map/w/a');
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  let received = '';
  while (!received.includes('REMOVE')) received += (await reader.read()).value;
  expect(response.headers.get('content-type')).toBe('text/event-stream');
  expect([...received.matchAll(/^data: (.*)/gm)].map(([, data]) => JSON.parse(data!) as unknown)).toEqual([
    { type: 'INSERT', key: 'a', version: 1, value: 'one\n\ndata: two' },
    { type: 'SYNCED' },
    { type: 'REMOVE', key: 'a' },
  ]);

  const others = await Promise.all(Array.from({ length: limits.restWatches }, watch));
  expect(others.map(({ status }) => status).filter((status) => status !== 200)).toEqual([429]);
  controller.abort();
  await eventually(async () => {
    const { status, body } = await fetch(urlOf('/atomic-map/w/-/watch'));
    await body!.cancel();
    expect(status).toBe(200);
  });
});

test('a task with options, and a lock by key', async () => {
  const session = await openSession();
  await expectAll([
    ['POST /work-queue/o/enqueue?deduplicationId=x', { taskId: '1', isDuplicate: false }, 'low'],
    ['POST /work-queue/o/enqueue?deduplicationId=x', { taskId: '1', isDuplicate: true }, 'again'],
    ['POST /work-queue/o/tasks?priority=9&delay=1h', '', 'late'],
    ['POST /work-queue/o/tasks?priority=1', '', 'high'],
    [`POST /work-queue/o/take?wait=1s&session=${session}`, [expect.objectContaining({ taskId: '3' })]],
    [`POST /work-queue/o/tasks/3/extend?session=${session}`, true],
    [`POST /work-queue/o/tasks/1/extend?session=${session}`, false],
    [`POST /atomic-lock/k?key=a&permits=2&session=${session}`, 1],
    ['GET /atomic-lock/k/holders?key=a', 1],
    [`DELETE /atomic-lock/k?key=a&session=${session}`, ''],
    ['GET /atomic-lock/k/holders?key=a', 0],
  ]);
});

test('a multimap and a multiset', () =>
  expectAll([
    ['POST /multimap/mm', '', {}],
    ['PUT /multimap/mm/a', true, 'x'],
    ['PUT /multimap/mm/a/x', false],
    ['GET /multimap/mm/a/x', true],
    ['POST /multimap/mm/a/replace', ['x'], { values: ['y', 2] }],
    ['GET /multimap/mm/size', 2],
    ['GET /multimap/mm/keys', ['a']],
    ['DELETE /multimap/mm/a/y', true],
    ['GET /multimap/mm/a', [2]],
    ['GET /multimap/mm', [{ key: 'a', value: 2 }]],
    ['DELETE /multimap/mm/a', [2]],
    ['DELETE /multimap/mm', ''],
    ['POST /multiset/ms', '', {}],
    ['PUT /multiset/ms/a?count=3', 0],
    ['DELETE /multiset/ms/a', 3],
    ['PUT /multiset/ms/a/count', 2, '7'],
    ['POST /multiset/ms/a/cas', true, { expect: 7, update: 8 }],
    ['GET /multiset/ms/a', 8],
    ['GET /multiset/ms/size', 8],
    ['GET /multiset/ms', [{ element: 'a', count: 8 }]],
    ['DELETE /multiset/ms', ''],
  ]));

test('a session holds tasks from one node to the next, and gives them back when it is closed', async () => {
  const [mine, other] = [await openSession(), await openSession()];
  const task = (taskId: string, payload: unknown, attempts = 1) => ({
    taskId,
    payload,
    attempts,
    claim: expect.any(Number),
  });
  await expectAll([
    ['POST /work-queue/q', '', { maxAttempts: 2 }],
    ['POST /work-queue/q', '', 'a'],
    ['POST /work-queue/q/tasks', '', { id: 1 }],
    ['POST /work-queue/q/batch', '', { payloads: ['c', 'd'] }],
    [`POST /work-queue/q/take?max=3&session=${mine}`, [task('1', 'a'), task('2', { id: 1 }), task('3', 'c')]],
    [`POST /work-queue/q/tasks/1/complete?session=${other}`, ''],
    [`POST /work-queue/q/tasks/2/complete?session=${mine}`, ''],
    [`POST /work-queue/q/tasks/3/release?session=${mine}`, ''],
    ['GET /work-queue/q', 'd'],
    [
      'GET /work-queue/q/stats',
      { totalPending: 1, totalInProgress: 1, totalCompleted: 2, totalDeadLetters: 0 },
    ],
    [`POST /sessions/${mine}/renew`, ''],
    [`DELETE /sessions/${mine}`, ''],
    [`POST /work-queue/q/take?max=9&session=${other}`, [task('3', 'c', 2), task('1', 'a', 2)]],
    [`DELETE /sessions/${other}`, ''],
    ['DELETE /work-queue/q/dead-letters/3', 1],
    [
      'GET /work-queue/q/dead-letters',
      [{ taskId: '1', payload: 'a', attempts: 2, error: 'its consumer went away' }],
    ],
    ['POST /work-queue/q/dead-letters/all/retry', 1],
    ['DELETE /work-queue/q', ''],
    ['GET /work-queue/q?wait=10ms', ''],
  ]);
  expect(await send(`POST /sessions/${mine}/renew`)).toMatchObject({ status: 410 });
  expect(await send(`POST /work-queue/q/take?session=${mine}`)).toMatchObject({ status: 410 });
});

test('a GET of an empty queue waits for one task, and takes only that one', async () => {
  const queue = await shared.atomix.workQueue('waiting');
  const takes = async () => {
    const counts = shared.cluster.nodes.map((node) =>
      metric(node, 'atomix_primitive_calls_total{kind="WorkQueue",operation="take"}'),
    );
    return (await Promise.all(counts)).reduce((sum, count) => sum + count);
  };
  const before = await takes();
  const popped = call('GET /work-queue/waiting');
  await eventually(async () => expect(await takes()).toBe(before + 2));
  await queue.addMultiple(['a', 'b']);
  expect([await popped, await queue.take()]).toMatchObject(['a', { payload: 'b', attempts: 1 }]);
  expect(await queue.stats()).toMatchObject({ totalCompleted: 1 });
});

test("a lock is the node's without a session, and a session's until that expires", async () => {
  await call('POST /atomic-lock/l', {});
  expect(await call('POST /atomic-lock/l', undefined, { node: 0 })).toBe(1);
  expect(await send('DELETE /atomic-lock/l', undefined, { node: 1 })).toMatchObject({ status: 409 });
  expect(await call('POST /atomic-lock/l/lock?wait=0s')).toBe('');
  await call('DELETE /atomic-lock/l/lock', undefined, { node: 0 });
  expect(await call(`POST /atomic-lock/l/lock?session=${await openSession('2s')}`)).toBe(2);
  const session = await openSession();
  await expectAll([
    [`POST /atomic-lock/l?session=${session}`, 3],
    ['GET /atomic-lock/l', 3],
    [`DELETE /atomic-lock/l?session=${session}`, ''],
    ['POST /atomic-lock/l', 4],
    ['POST /atomic-lock/l/break', ''],
    ['GET /atomic-lock/l', ''],
  ]);
});

test('a caller that hangs up leaves the line for a lock', async () => {
  const grant = await (await shared.atomix.lock('line')).lock();
  const waiters = async () =>
    (await (await shared.cluster.local.observe()).describePrimitive('line'))!.figures.waiters;
  const controller = new AbortController();
  const waiting = send('POST /atomic-lock/line', undefined, { signal: controller.signal });
  await eventually(async () => expect(await waiters()).toBe(1));
  controller.abort();
  await expect(waiting).rejects.toThrow('aborted');
  await eventually(async () => expect(await waiters()).toBe(0));
  await grant.unlock();
});

test('an election', async () => {
  const [a, b] = [await openSession(), await openSession()];
  const state = (nodeId: string, term: number, candidates: string[]) => ({
    topic: 't',
    leader: { nodeId, term, termStartTime: expect.any(Number) },
    candidates,
  });
  await expectAll([
    ['POST /leader-elector/e', '', {}],
    ['GET /leader-elector/e/t', { topic: 't', leader: null, candidates: [] }],
    [`POST /leader-elector/e/t/lead?session=${a}`, 1, 'a'],
    [`POST /leader-elector/e/t/run?session=${b}&node=b`, state('a', 1, ['a', 'b'])],
    ['POST /leader-elector/e/t/promote', true, 'b'],
    ['POST /leader-elector/e/t/anoint', true, 'b'],
    [`POST /leader-elector/e/t/withdraw?session=${b}`, ''],
    ['GET /leader-elector/e', [state('a', 3, ['a'])]],
    ['POST /leader-elector/e/evict', '', 'a'],
    ['DELETE /leader-elector/e', ''],
    ['GET /leader-elector/e', []],
  ]);
});

test('a lead that is hung up on leaves alone the candidacy that its retry relies on', async () => {
  const [rival, session] = [await openSession(), await openSession()];
  const path = `POST /leader-elector/retried/t/lead?session=${session}`;
  const candidates = async () =>
    ((await call('GET /leader-elector/retried/t')) as { candidates: string[] }).candidates;
  await call(`POST /leader-elector/retried/t/lead?session=${rival}`, 'rival');
  expect(await send(`${path}&timeout=300ms`, 'a')).toMatchObject({ status: 423 });
  await eventually(async () => expect(await candidates()).toEqual(['rival']));

  const waiting = send(`${path}&timeout=3s`, 'a', { node: 0 });
  await eventually(async () => expect(await candidates()).toEqual(['rival', 'a']));
  await call(`POST /leader-elector/retried/t/run?session=${session}`, 'a', { node: 1 });
  expect(await waiting).toMatchObject({ status: 423 });
  // A write through the same node comes after whatever the failed wait sent.
  await call(`POST /leader-elector/retried/t/withdraw?session=${rival}`, undefined, { node: 0 });
  expect(await candidates()).toEqual(['a']);
});

test('a waiting pop outlasts a clearing of its queue', async () => {
  const takes = async () => {
    const counts = shared.cluster.nodes.map((node) =>
      metric(node, 'atomix_primitive_calls_total{kind="WorkQueue",operation="take"}'),
    );
    return (await Promise.all(counts)).reduce((sum, count) => sum + count);
  };
  const before = await takes();
  const waiting = call('GET /work-queue/cleared');
  await eventually(async () => expect(await takes()).toBeGreaterThanOrEqual(before + 2));
  await call('DELETE /work-queue/cleared');
  await call('POST /work-queue/cleared', 'task');
  expect(await waiting).toBe('task');
});

test('a long listing comes whole, and a value of another codec fails a read and not the write that replaces it', async () => {
  const map = await shared.atomix.map('long', { codec: stringCodec });
  await Promise.all(Array.from({ length: 3_000 }, (_, index) => map.put(`k${index}`, 'v'.repeat(200))));
  expect(await call('GET /atomic-map/long?codec=string')).toHaveLength(3_000);
  expect(await send('GET /atomic-map/long/k1')).toMatchObject({ status: 422 });
  expect(await call('PUT /atomic-map/long/k1', 'new')).toMatchObject({
    value: null,
    unreadable: expect.stringContaining('codec'),
  });
  expect(await call('GET /primitives')).toContainEqual({
    name: 'long',
    kind: 'AtomicMap',
    figures: { size: 3_000 },
  });
});

test.each<[string, string | object | undefined, number, string]>([
  ['GET /nothing', undefined, 404, 'openapi.json'],
  ['GET /atomic-map/m/a/b', undefined, 404, '%2F'],
  ['DELETE /atomic-map/m?prefx=a', undefined, 400, 'takes no \\"prefx\\"'],
  ['POST /atomic-map/m/transaction', [{ type: 'put', key: 'a', version: 1 }], 400, 'no field'],
  ['PUT /work-queue/q', 'a', 405, 'Use GET or POST or DELETE'],
  ['GET /set/m/size', undefined, 409, 'of kind AtomicMap'],
  ['GET /atomic-map/m/%E9', undefined, 400, 'percent'],
  ['PUT /atomic-map/m/a', Buffer.from([0xff]), 400, 'UTF-8'],
  ['PUT /atomic-map/m/a', 'x'.repeat(1_100_000), 413, 'a value may have'],
  ['PUT /atomic-map/m/a?tll=1s', 'a', 400, 'takes no \\"tll\\"'],
  ['PUT /atomic-map/m/a?parse=json', '{"id":9007199254740993}', 400, 'would be rounded'],
  ['PUT /atomic-counter/c', '1.5', 400, 'whole number'],
  ['POST /atomic-value/v/cas', { update: 'a' }, 400, 'expect is missing'],
  ['POST /work-queue/q', { id: 1 }, 400, '/tasks'],
  ['POST /work-queue/q/take', undefined, 400, 'needs a session'],
  ['POST /sessions?ttl=1ms', undefined, 400, 'from 250'],
  ['GET /cluster/events/unknown', undefined, 404, 'no such listener'],
])('%s is refused with its cause', async (line, body, status, cause) => {
  expect(await send(line, body)).toEqual({
    status,
    type: 'application/json',
    body: expect.stringContaining(cause),
  });
});

test.each<[string, OutgoingHttpHeaders, number?]>([
  ['GET', { 'sec-fetch-site': 'cross-site' }],
  ['GET', { 'sec-fetch-site': 'same-site' }],
  ['GET', { origin: 'null' }],
  ['GET', { referer: 'http://page.example/' }],
  ['GET', { host: 'rebound.example:5680' }],
  ['GET', { host: '0.0.0.0:5680' }],
  ['HEAD', {}, 405],
])('a %s with %j takes no task', async (...[method, headers, status = 403]) => {
  const queue = await shared.atomix.workQueue('guarded');
  await queue.addOne(1);
  expect(await send(`${method} /work-queue/guarded`, undefined, { headers })).toMatchObject({ status });
  expect(await queue.stats()).toMatchObject({ totalInProgress: 0, totalCompleted: 0 });
});

test('a flow table', async () => {
  const device = '/flow-table/flows/devices/of:1';
  const rule = { appId: 7, priority: 100, selector: { inPort: 1 } };
  await call('POST /flow-table/flows', { backups: 1, backupPeriod: '500ms' });
  expect(await call('GET /flow-table/flows/settings')).toMatchObject({ backups: 1, backupPeriodMs: 500 });
  const added = (await call(`POST ${device}/flows`, rule)) as object;
  expect(added).toMatchObject({ ...rule, id: expect.stringMatching(/^0x0007/), state: 'PENDING_ADD' });
  await call(`POST ${device}/update`, { ...added, state: 'ADDED' });
  await call(`PUT ${device}/master`, 'test-1');
  expect(await call('GET /flow-table/flows/devices')).toMatchObject([{ deviceId: 'of:1', master: 'test-1' }]);
  const updated = { ...added, state: 'ADDED' };
  expect([await call(`POST ${device}/get`, rule), await call(`GET ${device}/flows`)]).toEqual([
    updated,
    [updated],
  ]);
  expect(await call(`POST ${device}/remove`, rule)).toEqual(updated);

  for (const appId of [1, 2]) await call(`POST ${device}/flows`, { ...rule, appId });
  await call(`DELETE ${device}/flows?appId=1`);
  expect(await call(`GET ${device}/count`)).toBe(1);
  expect(await send(`POST ${device}/flows`, { ...rule, prio: 1 })).toMatchObject({
    status: 400,
    body: expect.stringContaining('no field \\"prio\\"'),
  });
  expect([await call(`DELETE ${device}`), await call('GET /flow-table/flows/devices')]).toEqual([true, []]);
});

test("the cluster's nodes are listed, and a listener hears of one that goes", async () => {
  const { nodes } = shared.cluster;
  const listed = nodes.map(({ name, ports }) => ({ id: name, host: '127.0.0.1', port: ports.peer }));
  expect([
    await call('GET /status'),
    await call('GET /cluster/nodes'),
    await call('GET /cluster/node', undefined, { node: 1 }),
  ]).toEqual(['', listed, listed[1]]);
  const id = String(await call('POST /cluster/events', undefined, { node: 0 }));
  await nodes[2]!.stop();
  expect(await call(`GET /cluster/events/${id}`, undefined, { node: 0 })).toEqual({
    id: 'test-2',
    type: 'REACHABILITY_CHANGED',
  });
  expect(await send(`DELETE /cluster/events/${id}`, undefined, { node: 0 })).toMatchObject({ status: 204 });
});

test('the tests above have called every route', () => {
  expect(routes.map(({ method, path }) => `${method} ${path}`).filter((route) => !called.has(route))).toEqual(
    [],
  );
});
