// An option that was plainly meant is obeyed or refused, and never dropped in silence.
import { connect, jsonCodec } from '../../client/index.js';
import { Cluster } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

const map = () => shared.atomix.map('map');
const indexedMap = () => shared.atomix.indexedMap('indexed-map');
const queue = () => shared.atomix.workQueue('queue');
const cluster = () => new Cluster('options', { dataDir: cleanup.folder() });

test.each<[object | string, (options: never) => Promise<unknown>, string]>([
  [{ version: 9 }, async (options) => (await map()).put('k', 2, options), 'Did you mean ifVersion?'],
  [{ ttl: 100 }, async (options) => (await map()).put('k', 2, options), 'Did you mean ttlMs?'],
  [
    { ttlSeconds: 1 },
    async (options) => (await shared.atomix.set('set')).add(1, options),
    'Did you mean ttlMs?',
  ],
  [{ ttlMs: '100' }, async (options) => (await map()).put('k', 2, options), 'this is the string "100"'],
  [{ singal: 1 }, async (options) => (await map()).get('k', options), 'Did you mean signal?'],
  [
    { signal: new AbortController() },
    async (options) => (await map()).get('k', options),
    'must be an AbortSignal',
  ],
  [
    { version: 9 },
    async (options) => (await map()).transaction([{ type: 'remove', key: 'k', ...(options as object) }]),
    'ifVersion',
  ],
  [{ prefx: 'a' }, async (options) => (await map()).clear(options), 'Did you mean prefix?'],
  [{ prefix: undefined }, async (options) => (await map()).clear(options), 'prefix is undefined'],
  [{ prefix: '' }, async (options) => (await map()).clear(options), 'prefix is empty'],
  [{ startKey: '' }, async (options) => (await map()).clear(options), 'startKey is empty'],
  [{ olderThan: 5 }, async (options) => (await map()).clear(options), 'Choose the keys with prefix'],
  [{ dryRun: true }, async (options) => (await map()).clear(options), 'no option "dryRun"'],
  [{ endIndex: 3 }, async (options) => (await indexedMap()).clear(options), 'would remove everything'],
  [{ before: 3 }, async (options) => (await indexedMap()).clear(options), 'would remove everything'],
  [new Map([['prefix', 'a']]), async (options) => (await map()).clear(options), 'a plain object'],
  [Promise.resolve({ prefix: 'a' }), async (options) => (await map()).clear(options), 'a plain object'],
  [{ ifAbsent: true }, async (options) => (await map()).put('k', 2, options), 'Use insert'],
  [{ fencingToken: 1 }, async (options) => (await map()).register('k', 2, options), 'ephemeral: true'],
  [{ ifVersion: 9 }, async (options) => (await map()).increment('k', options), 'Use put with ifVersion'],
  [{ ephemeral: true }, async (options) => (await map()).transaction([], options), 'each operation'],
  [
    { value: 9 },
    async (options) => (await map()).transaction([{ type: 'check', key: 'k', ...(options as object) }]),
    'compares versions',
  ],
  [{ limit: 1 }, async (options) => (await queue()).dropDeadLetters('all', options), 'no option "limit"'],
  [{ key: 'k' }, async (options) => (await shared.atomix.lock('lock')).unlock(options), 'on the grant'],
  [{ from: 'x' }, async (options) => (await map()).clear(options), 'Did you mean startKey?'],
  [{ key: 'x' }, async (options) => (await map()).clear(options), 'Choose the keys with prefix'],
  ['prefix/', async (options) => (await map()).clear(options), 'options must be an object'],
  [{ prefix: 'x' }, async (options) => (await map()).destroy(options), 'would remove everything'],
  [
    { prefix: 'x' },
    async (options) => (await shared.atomix.set('set')).clear(options),
    'would remove everything',
  ],
  [{ delay: 5 }, async (options) => (await queue()).addOne(1, options), 'Did you mean delayMs?'],
  [{ jobId: 'a' }, async (options) => (await queue()).enqueue(1, options), 'Did you mean deduplicationId?'],
  [
    { concurrency: 4 },
    async (options) => (await queue()).registerTaskProcessor(() => {}, 1, options),
    'second argument',
  ],
  [
    { timeout: 200 },
    async (options) => (await shared.atomix.lock('lock')).lock(options),
    'Did you mean timeoutMs?',
  ],
  [{ key: 'a' }, async (options) => (await shared.atomix.lock('lock')).lock(options), 'Use lockKey'],
  [
    { timeout: 200 },
    async (options) => (await shared.atomix.flowTable('flows')).device('d').count(options),
    'timeoutMs',
  ],
  [{ codec: jsonCodec }, (options) => shared.atomix.map('map', options), 'this is a function'],
  [{ addresses: [] }, (options) => connect(options), 'Did you mean address?'],
  [{ type: 'client' }, (options) => cluster().addNode(options), "addNode('client')"],
  [{ replicas: 5 }, (options) => cluster().setup(options), 'Did you mean nodes?'],
  [{ latencyMs: 5 }, (options) => cluster().network.delay(options), 'Did you mean latency?'],
  [{ node: 1 }, (options) => cluster().stress(options), 'first argument'],
])('%j is refused (%#)', async (options, call, message) => {
  await (await map()).put('k', 1);
  await expect(call(options as never)).rejects.toMatchObject({
    code: 'InvalidArgument',
    message: expect.stringContaining(message),
  });
  expect(await (await map()).get('k')).toMatchObject({ value: 1 });
});

test('the settings among the options of a queue or a flow table are applied', async () => {
  const jobs = await shared.atomix.workQueue(shared.name(), { maxAttempts: Infinity });
  const table = await shared.atomix.flowTable(shared.name(), { backups: 0 });
  expect([await jobs.settings(), await table.settings()]).toMatchObject([
    { maxAttempts: Infinity },
    { backups: 0 },
  ]);
});

test('one object may serve several calls, and an option that some lack draws one warning', async () => {
  const { code, stdout, stderr } = await shared.cluster.program(`
    import { connect } from 'atomix-ts';
    const options = { timeoutMs: 60000, timeout: 1, ttlMs: 60000, requestId: 7 };
    const atomix = await connect(options);
    const map = await atomix.map('shared-options', options);
    await map.put('k', 1, options);
    console.log(await map.get('k', options), await map.clear(options));
    await atomix.close();`).ended;
  expect([code, stdout]).toEqual([0, '{ value: 1, version: 1 } undefined\n']);
  expect(stderr.match(/(?<=AtomixWarning: the option )"\w+"/g)).toEqual([
    '"timeout"',
    '"ttlMs"',
    '"requestId"',
  ]);
});
