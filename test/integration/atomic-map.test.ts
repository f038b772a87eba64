import { AtomicMap, type Atomix, bytesCodec, type EventStream, stringCodec } from '../../client/index.js';
import { limits } from '../../protocol/limits.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metric, startCluster, type TestCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
let cluster: TestCluster;
let atomix: Atomix;
let map: AtomicMap<unknown>;
let mapCount = 0;

beforeAll(async () => {
  cluster = await startCluster(cleanup, { partitions: 3 });
  atomix = await cluster.connect();
});

beforeEach(async () => {
  map = await atomix.map(`map-${mapCount++}`);
});

async function take<Event>(stream: EventStream<Event>, count: number) {
  const events: Event[] = [];
  while (events.length < count) events.push((await stream.next()).value as Event);
  return events;
}

async function all<Item>(items: AsyncIterable<Item>) {
  const gathered: Item[] = [];
  for await (const item of items) gathered.push(item);
  return gathered;
}

const failsWith = (code: string, message = /./) => ({
  name: 'AtomixError',
  code,
  message: expect.stringMatching(message),
});

describe('writes', () => {
  test('put creates and replaces, and versions rise across a removal', async () => {
    expect(await map.get('a')).toBeNull();
    expect(await map.put('a', { n: 1 })).toEqual({ version: 1, previous: null });
    expect(await map.put('a', { n: 1 })).toEqual({ version: 2, previous: { value: { n: 1 }, version: 1 } });
    expect(await map.remove('a')).toEqual({ value: { n: 1 }, version: 2 });
    expect(await map.remove('a')).toBeNull();
    await map.put('a', false);
    expect(await map.get('a')).toEqual({ value: false, version: 3 });
  });

  test('insert needs the key absent, and update needs it present', async () => {
    expect(await map.update('a', 0)).toBeNull();
    expect(await map.insert('a', 1)).toEqual({ version: 1, previous: null });
    expect(await map.insert('a', 2)).toBeNull();
    expect(await map.update('a', 3)).toEqual({ version: 2, previous: { value: 1, version: 1 } });
  });

  test('a wrong version changes nothing', async () => {
    const { version } = await map.put('a', 1);
    const stale = { ifVersion: version + 1 };
    await expect(map.put('a', 2, stale)).rejects.toMatchObject(
      failsWith('Conflict', /has version 1.*expects version 2/),
    );
    await expect(map.put('absent', 2, stale)).rejects.toMatchObject(failsWith('Conflict'));
    await expect(map.update('a', 2, stale)).rejects.toMatchObject(failsWith('Conflict'));
    await expect(map.remove('a', stale)).rejects.toMatchObject(failsWith('Conflict'));
    expect(await map.remove('a', { ifVersion: version })).toEqual({ value: 1, version });
  });

  test('writes made without waiting apply in the order they were made', async () => {
    const results = await Promise.all(Array.from({ length: 3_000 }, (_, index) => map.put('a', index)));
    expect(results.map(({ previous }) => previous?.value ?? -1)).toEqual(
      results.map((_, index) => index - 1),
    );
  });

  test('the calls of one turn of the event loop travel as one request', async () => {
    const node = cluster.nodes[1]!;
    const handle = await (
      await cluster.connect({ address: node.clientAddress, discoverNodes: false })
    ).map(map.name());
    await handle.put('a', 0);
    const counts = async () => [
      await metric(node, 'atomix_request_seconds_count{kind="write"}'),
      await metric(node, 'atomix_calls_total{kind="write"}'),
    ];
    await eventually(async () => {
      const [requests = 0, calls = 0] = await counts();
      await Promise.all(Array.from({ length: 100 }, (_, index) => handle.put('a', index)));
      expect(await counts()).toEqual([requests + 1, calls + 100]);
    });
  });

  test('a transaction applies whole, or not at all', async () => {
    await map.put('a', 1);
    const putB = { type: 'put', key: 'b', value: 2 } as const;
    await expect(map.transaction([putB, { type: 'insert', key: 'a', value: 0 }])).rejects.toMatchObject(
      failsWith('AlreadyExists', /"a"/),
    );
    await expect(map.transaction([putB, { type: 'remove', key: 'c' }])).rejects.toMatchObject(
      failsWith('NotFound'),
    );
    await expect(map.transaction([putB, putB])).rejects.toMatchObject(failsWith('Conflict', /twice/));
    expect(await all(map.keys())).toEqual(['a']);
    expect(await map.transaction([])).toEqual([]);
    expect(await map.transaction([putB, { type: 'remove', key: 'a', ifVersion: 1 }])).toEqual([
      { version: 2, previous: null },
      { version: null, previous: { value: 1, version: 1 } },
    ]);
  });

  test('a TTL removes its entry, and a later write without one keeps it', async () => {
    const events = await map.events();
    await Promise.all([
      map.put('kept', 1, { ttlMs: 100 }),
      map.put('kept', 2),
      map.put('brief', 3, { ttlMs: 200 }),
    ]);
    expect((await take(events, 4))[3]).toEqual({
      type: 'REMOVE',
      key: 'brief',
      newValue: null,
      oldValue: { value: 3, version: 3 },
      expired: true,
    });
    expect(await all(map.keys())).toEqual(['kept']);
  });
});

describe('values and keys', () => {
  test('any well-formed text is a key, and comes back as it went in', async () => {
    const keys = ['', '\0', 'a', 'a\0', '__proto__', 'é', '😀', '\uFEFFa', 'x'.repeat(limits.keyBytes)];
    await Promise.all(keys.map((key) => map.put(key, key)));
    expect((await all(map)).map(([key, { value }]) => [key, value])).toEqual(
      keys.toSorted().map((key) => [key, key]),
    );
  });

  test('values of 1 MiB work, also when their results need many replies', async () => {
    const large = await atomix.map(map.name(), { codec: bytesCodec });
    const values = Array.from({ length: 12 }, (_, index) => Buffer.alloc(limits.valueBytes, 200 + index));
    const matches = (found: ({ value: Uint8Array } | null)[]) =>
      found.map((stored, index) => values[index]!.equals(stored!.value));
    await Promise.all(values.map((value, index) => large.put(`k${index + 10}`, value)));
    expect(matches(await Promise.all(values.map((_, index) => large.get(`k${index + 10}`))))).not.toContain(
      false,
    );
    expect(matches((await all(large)).map(([, stored]) => stored))).toEqual(values.map(() => true));
    const three = values.slice(0, 3).map((_, index) => ({ type: 'remove' as const, key: `k${index + 10}` }));
    await expect(large.transaction(three)).rejects.toMatchObject(
      failsWith('LimitExceeded', /previous values/),
    );
    expect(
      matches(await Promise.all(values.map((_, index) => large.remove(`k${index + 10}`)))),
    ).not.toContain(false);
  });

  test('a value that the codec cannot read fails a get, and not the write that replaces it', async () => {
    await (await atomix.map(map.name(), { codec: stringCodec })).put('a', 'not JSON');
    await expect(map.get('a')).rejects.toMatchObject(failsWith('InvalidValue', /codec that wrote it/));
    const { previous } = await map.put('a', 1);
    expect(previous?.version).toBe(1);
    expect(() => previous?.value).toThrow(/cannot read/);
  });

  test.each<[string, () => Promise<unknown>, string]>([
    ['a null value', () => map.put('a', null), 'InvalidArgument'],
    ['a key that is a number', () => map.get(7 as never), 'InvalidArgument'],
    ['half a surrogate pair', () => map.put('\ud800', 1), 'InvalidArgument'],
    ['version 0', () => map.put('a', 1, { ifVersion: 0 }), 'InvalidArgument'],
    ['a negative TTL', () => map.put('a', 1, { ttlMs: -1 }), 'InvalidArgument'],
    ['a timeout that is not a number', () => map.put('a', 1, { timeoutMs: NaN }), 'InvalidArgument'],
    ['an unknown operation', () => map.transaction([{ type: 'merge' } as never]), 'InvalidArgument'],
    ['an empty name', () => atomix.map(''), 'InvalidArgument'],
    ['a long name', () => atomix.map('n'.repeat(limits.nameBytes + 1)), 'LimitExceeded'],
    ['a long key', () => map.put('é'.repeat(limits.keyBytes / 2 + 1), 1), 'LimitExceeded'],
    ['a large value', () => map.put('a', 'v'.repeat(limits.valueBytes)), 'LimitExceeded'],
    ['an aborted signal', () => map.put('a', 1, { signal: AbortSignal.abort() }), 'Aborted'],
  ])('%s is refused', async (_, call, code) => {
    await expect(call()).rejects.toMatchObject(failsWith(code));
    expect(await map.size()).toBe(0);
  });

  test('calls past the limit in flight are refused at once, and the rest succeed', async () => {
    const calls = Array.from({ length: limits.clientCallsInFlight }, (_, index) => map.put(`k${index}`, 1));
    await expect(map.put('extra', 1)).rejects.toMatchObject(failsWith('Overloaded', /Await some/));
    await Promise.all(calls);
    expect(await map.size()).toBe(limits.clientCallsInFlight);
  });
});

describe('iteration', () => {
  test('shows each lasting key once, across pages, while the map changes', async () => {
    const keys = Array.from({ length: 2_000 }, (_, index) => `k${1_000 + index}`);
    await Promise.all(keys.map((key) => map.put(key, 'v'.repeat(300))));
    const seen: string[] = [];
    for await (const [key] of map) {
      if (seen.push(key) % 100 === 0) await Promise.all([map.remove(key), map.put(`a${key}`, 0)]);
    }
    expect(seen).toEqual(keys);
  });
});

describe('events', () => {
  test('tell each change in order, and nothing from before or from a call that failed', async () => {
    await map.put('old', 0);
    const [events, onlyB] = [await map.events(), await map.events({ key: 'b' })];
    await Promise.all([map.put('b', 1), map.insert('b', 9), map.put('b', 2), map.clear()]);
    const [one, two] = [
      { value: 1, version: 2 },
      { value: 2, version: 3 },
    ];
    const ofB = [
      { type: 'INSERT', key: 'b', newValue: one, oldValue: null },
      { type: 'UPDATE', key: 'b', newValue: two, oldValue: one },
      { type: 'REMOVE', key: 'b', newValue: null, oldValue: two, expired: false },
    ];
    expect(await take(events, 4)).toEqual([...ofB, expect.objectContaining({ type: 'REMOVE', key: 'old' })]);
    expect(await take(onlyB, 3)).toEqual(ofB);
  });

  test('a reader that falls too far behind is told of the gap', async () => {
    const events = await map.events();
    for (let count = 0; count < 12; count++) await map.put('a', 'v'.repeat(limits.valueBytes - 2));
    await expect(events.next()).rejects.toMatchObject(failsWith('EventGap', /Listen again/));
  });

  test('a signal ends a stream with an error, and closing the handle ends it without', async () => {
    const controller = new AbortController();
    const [aborted, closed] = [
      (await map.events({ signal: controller.signal })).next(),
      (await map.events()).next(),
    ];
    controller.abort();
    await expect(aborted).rejects.toMatchObject(failsWith('Aborted'));
    await map.close();
    expect(await closed).toEqual({ done: true, value: undefined });
  });

  test('when a map is deleted and made again, its old handles and listeners are told', async () => {
    await map.put('a', 1);
    const waiting = (await map.events()).next().catch((error: unknown) => error);
    await eventually(async () => {
      const admin = await cluster.local.observe();
      const described = await admin.describePrimitive(map.name());
      if (described) await admin.deletePrimitive(described);
    });
    const fresh = await atomix.map(map.name());
    expect(await waiting).toMatchObject(failsWith('PrimitiveDeleted'));
    for (const call of [() => map.put('a', 2), () => map.get('a'), () => map.events()]) {
      await expect(call()).rejects.toMatchObject(failsWith('PrimitiveDeleted', /Open it again/));
    }
    expect(await fresh.size()).toBe(0);
  });
});

describe('handles', () => {
  test('have the members that all primitives share', async () => {
    const other = await atomix.map(map.name(), { applicationId: 'billing' });
    await (await atomix.map(map.name(), { existingId: -1, sessionTimeoutMs: 1 } as never)).put('a', 0);
    expect([other.name(), other.primitiveType(), other.applicationId()]).toEqual([
      map.name(),
      'ATOMIC_MAP',
      'billing',
    ]);
    expect([map.applicationId(), AtomicMap.DEFAULT_OPERTATION_TIMEOUT_MILLIS]).toEqual([null, 15_000]);

    const statuses: string[] = [];
    const listener = (status: string) => statuses.push(status);
    other.addStatusChangeListener(listener);
    other.addStatusChangeListener(listener);
    other.statusChangeListeners().clear();
    await other.put('a', 1);
    await other.close();
    await expect(other.get('a')).rejects.toMatchObject(failsWith('Closed'));
    expect(statuses).toEqual(['INACTIVE']);

    expect(await map.size()).toBe(1);
    await map.destroy();
    expect(await map.size()).toBe(0);
  });

  test('closing a client finishes the writes it has made', async () => {
    const brief = await cluster.connect();
    const write = (await brief.map(map.name())).put('a', 1);
    await brief.close();
    expect(await write).toMatchObject({ version: 1 });
    await expect(brief.map('any')).rejects.toMatchObject(failsWith('Closed'));
  });
});
