// Three replicas of one device, with the log and the network in the test's hands.
import { DeviceFlowTable } from '../../node/flows/device-flow-table.js';
import { DeviceReplica } from '../../node/flows/device-replica.js';
import { ReplicationStream } from '../../node/flows/replication-stream.js';
import type { Proposal } from '../../node/flows/table-context.js';
import { DeviceRecord, type ReplicaAsk, type StoredFlow } from '../../protocol/messages.js';
import { defaultFlowSettings } from '../../protocol/primitives/flows.js';

const incarnations = ['a', 'b', 'c'];
const flow = (key: string, body = '', bucket = 1): StoredFlow => ({
  key,
  body,
  bucket,
  appId: 1,
  created: 0,
});

function rig(settings = {}) {
  const tasks: (() => void)[] = [];
  const sent: { to: string; ask: ReplicaAsk }[] = [];
  const proposals: Proposal[] = [];
  const down = new Set<string>();
  const retired = new Set<string>();
  let record = { ...DeviceRecord.decode(new Uint8Array()), deviceId: 'd' };
  const newReplica = (incarnation: string) => {
    const streams = new Map<string, ReplicationStream>();
    const streamTo = (to: string) => {
      const send = (exchange: number, asks: ReplicaAsk[]) => {
        sent.push(...asks.map((ask) => ({ to, ask })));
        if (!down.has(to) && !down.has(incarnation))
          tasks.push(() =>
            made.receive(
              exchange,
              asks.map((ask) => replicas[to]!.answer(ask, { bytes: 1e6 })),
            ),
          );
      };
      const made: ReplicationStream =
        streams.get(to) ??
        new ReplicationStream({ send, defer: (task) => tasks.push(task), nextExchange: () => sent.length });
      return streams.set(to, made).get(to)!;
    };
    return new DeviceReplica('d', {
      incarnation,
      streamTo,
      hostIncarnations: incarnations,
      wallClockMs: () => 0,
      isUp: (other) => !down.has(other),
      settings: { ...defaultFlowSettings, ...settings },
      presentIncarnations: incarnations,
      expectsHosts: false,
      hasSilentPeers: true,
      get mayBeRetired() {
        return retired.has(incarnation);
      },
      isSilent: (other) => down.has(other),
      propose: (proposal) => proposals.push(proposal),
    });
  };
  const replicas: Record<string, DeviceReplica> = Object.fromEntries(
    incarnations.map((incarnation) => [incarnation, newReplica(incarnation)]),
  );
  const tables = Object.fromEntries(
    incarnations.map((incarnation) => [
      incarnation,
      new DeviceFlowTable(replicas[incarnation]!, () => Promise.resolve([flow('asked')])),
    ]),
  );

  const flush = async () => {
    while (tasks.length > 0) tasks.shift()!();
    await new Promise(setImmediate);
  };
  const commit = async (changes: Partial<DeviceRecord>, seenBy = incarnations) => {
    record = { ...record, ...changes, revision: record.revision + 1 };
    for (const incarnation of seenBy) replicas[incarnation]!.update(record);
    await flush();
  };
  const accept = (seenBy = incarnations) => {
    const proposal = proposals.pop();
    if (proposal?.$case !== 'setInSync') throw new Error('no change of the in-sync set was proposed');
    return commit({ inSync: proposal.value.incarnations, activeTerm: record.term }, seenBy);
  };
  const tick = (incarnation: string, isAntiEntropyDue = false) => (
    replicas[incarnation]!.masterTerm!.tick({ isBackupDue: true, isAntiEntropyDue }),
    flush()
  );
  const start = async () => {
    await commit({ term: 1, master: 'a', backups: ['b', 'c'] });
    await accept();
  };
  return {
    a: tables.a!,
    b: tables.b!,
    c: tables.c!,
    replicas,
    sent,
    proposals,
    down,
    retired,
    flush,
    commit,
    accept,
    tick,
    start,
  };
}

function outcomeOf(promise: Promise<unknown>) {
  const seen = { now: 'pending' };
  promise.then(
    () => (seen.now = 'resolved'),
    ({ code }: { code: string }) => (seen.now = code),
  );
  return seen;
}

test("it has exactly the sheet's methods", () => {
  expect(Object.getOwnPropertyNames(DeviceFlowTable.prototype).sort().join(' ')).toBe(
    'add close constructor count getFlowEntries getFlowEntry purge remove update',
  );
});

test('only the master takes writes, and the others read their own copy and ask it for a listing', async () => {
  const { a, b, start, flush } = rig();
  await start();
  await Promise.all([a.add(flow('k')), flush()]);
  for (const write of [
    b.add(flow('x')),
    b.update(flow('k')),
    b.update(flow('k'), () => 1),
    b.remove(flow('k')),
    b.purge(1),
  ]) {
    await expect(write).rejects.toMatchObject({ code: 'Conflict' });
  }
  expect([b.count(), b.getFlowEntry(flow('k')), await b.getFlowEntries()]).toEqual([
    1,
    flow('k'),
    [flow('asked')],
  ]);
});

test('a backup gets the change and not the bucket, and neither a copy nor an edit without a result changes anything', async () => {
  const { a, sent, start, flush } = rig();
  await start();
  await Promise.all([a.add(flow('k1')), a.add(flow('k2')), flush()]);
  await Promise.all([a.add(flow('k3')), flush()]);
  expect(sent.at(-1)!.ask.updates).toMatchObject([{ base: { term: 1 }, puts: [flow('k3')] }]);
  a.getFlowEntry(flow('k1'))!.body = 'edited';
  await Promise.all([a.update(flow('k1'), (copy) => ((copy.body = 'edited'), null)), a.purge(2), flush()]);
  expect([a.getFlowEntry(flow('k1')), sent.at(-1)!.ask.updates]).toEqual([flow('k1'), []]);
});

test('a write waits for a silent backup until the log has it out of sync', async () => {
  const { a, down, start, tick, accept } = rig();
  await start();
  down.add('c');
  const write = outcomeOf(a.add(flow('k')));
  await tick('a');
  expect(write.now).toBe('pending');
  await accept();
  expect(write.now).toBe('resolved');
});

test('a master that may have been retired answers nothing, although its backups confirm', async () => {
  const { a, retired, start, tick } = rig();
  await start();
  retired.add('a');
  const write = outcomeOf(a.add(flow('k')));
  await tick('a');
  expect(write.now).toBe('pending');
  retired.clear();
  await tick('a');
  expect(write.now).toBe('resolved');
});

test('with acknowledge: Master a write resolves at once, and goes out with the backup period', async () => {
  const { a, b, start, flush, tick } = rig({ waitsForBackups: 0 });
  await start();
  await a.add(flow('k'));
  await flush();
  expect(b.count()).toBe(0);
  await tick('a');
  expect(b.count()).toBe(1);
});

test('a master that has not heard of its deposal can acknowledge nothing', async () => {
  const { a, b, start, flush, commit, accept } = rig();
  await start();
  await Promise.all([a.add(flow('kept')), flush()]);
  await commit({ term: 2, master: 'b', backups: ['c'] }, ['b', 'c']);
  const [queued, listing] = [outcomeOf(b.add(flow('queued'))), b.getFlowEntries()];
  await expect(a.add(flow('late'))).rejects.toMatchObject({ code: 'Conflict' });
  expect(queued.now).toBe('pending');
  await accept(['b', 'c']);
  expect([queued.now, await listing]).toEqual(['resolved', [flow('kept'), flow('queued')]]);
});

test.each([
  ['purge', 'Aborted'],
  ['close', 'Conflict'],
  ['a lost mastership', 'Conflict'],
])('queued writes are rejected on %s', async (how, code) => {
  const { a, commit, flush } = rig();
  await commit({ term: 1, master: 'a', backups: ['b'] });
  const write = outcomeOf(a.add(flow('k')));
  if (how === 'purge' || how === 'close') a[how]();
  else await commit({ term: 2, master: 'b' });
  await flush();
  expect([write.now, a.count()]).toEqual([code, 0]);
});

test('a purge on the master reaches the backups, and one on a backup is repaired by anti-entropy', async () => {
  const { a, b, start, flush, tick } = rig();
  await start();
  await Promise.all([a.add(flow('k')), a.add(flow('l', '', 2)), flush()]);
  b.purge();
  expect([a.count(), b.count()]).toEqual([2, 0]);
  await tick('a', true);
  expect(b.count()).toBe(2);
  a.purge();
  await flush();
  expect([a.count(), b.count()]).toEqual([0, 0]);
});

test('a new master does not rely on an in-sync replica that was purged, while another may live', async () => {
  const { a, b, c, down, proposals, start, flush, commit, tick } = rig();
  await start();
  await Promise.all([a.add(flow('k')), flush()]);
  for (const table of [b, c]) table.purge();
  down.add('a');
  await commit({ term: 2, master: 'b', backups: ['c'] }, ['b', 'c']);
  await tick('b');
  expect(proposals).toEqual([]);
});
