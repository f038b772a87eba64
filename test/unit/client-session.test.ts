// The client's side of a session, on a simulated clock, with each reply given by hand.
import type { OnReply, Transport } from '../../client/connection/transport.js';
import { PartitionRoute } from '../../client/session/partition-route.js';
import { PendingCall } from '../../client/session/pending-call.js';
import { closeTimeoutMs, Session } from '../../client/session/session.js';
import { skip, type WriteOutcome } from '../../client/session/write-pipeline.js';
import type { AtomixError } from '../../protocol/errors.js';
import { refusal, reply, type RequestBody, type ResponseBody } from '../../protocol/messages.js';
import { Scheduler, SimProcess } from '../simulation/scheduler.js';
import { Random } from '../support/random.js';

const timeoutMs = 1_000;
const opened: ResponseBody = { $case: 'sessionId', value: 's' };
const done: ResponseBody = { $case: 'done', value: {} };
const failure = (code: string): ResponseBody => ({ $case: 'failure', value: { code, message: 'no.' } });

function startSession(startWorkerHeartbeats?: Transport['startWorkerHeartbeats']) {
  const scheduler = new Scheduler(new Random(1));
  const clock = new SimProcess(scheduler, 1, 5_000);
  const requests: { body: RequestBody; onReply: OnReply }[] = [];
  const transport: Transport = {
    send: (_, body, onReply) => requests.push({ body, onReply }),
    startWorkerHeartbeats,
    close() {},
  };
  const events: string[] = [];
  const session = new Session(new PartitionRoute(() => transport, 0, clock), timeoutMs, {
    onContact: (inContact) => events.push(inContact ? 'in contact' : 'out of contact'),
    onExpired: () => events.push('expired'),
    onRefused: () => events.push('refused'),
  });
  const leases: boolean[] = [];
  session.watchers.add(() => leases.push(session.hasLease));
  return {
    session,
    events,
    leases,
    unanswered: () => requests.map(({ body }) => body),
    answer: (body: ResponseBody) => requests.shift()!.onReply(reply(body)),
    refuse: (body: ResponseBody) => requests.shift()!.onReply(refusal(body)),
    passTo: (elapsedMs: number) => scheduler.run(clock.sleep(elapsedMs - scheduler.nowMs)),
    write: () =>
      new Promise<WriteOutcome>((resolve, reject) =>
        session.writes.add(skip, new PendingCall(1, { resolve, reject })),
      ).catch((error: AtomixError) => error.code),
  };
}

test('a session has no lease until it is open', () => {
  const { session, events, unanswered, answer } = startSession();
  expect([session.hasLease, session.isEnded, events]).toEqual([false, false, []]);
  expect(unanswered()).toEqual([{ $case: 'openSession', value: { timeoutMs, sessionId: '' } }]);
  answer(opened);
  expect([session.hasLease, events]).toEqual([true, ['in contact']]);
});

test('a cluster that does not answer the opening is out of contact after half the timeout', async () => {
  const { events, passTo } = startSession();
  await passTo(499);
  expect(events).toEqual([]);
  await passTo(501);
  expect(events).toEqual(['out of contact']);
});

test('contact and the lease count from when a request was sent, however late its reply is', async () => {
  const { session, events, leases, answer, passTo } = startSession();
  answer(opened);
  // The first heartbeat goes out at 250 ms.
  await passTo(450);
  answer(done);
  await passTo(749);
  expect(events).not.toContain('out of contact');
  await passTo(750);
  expect(events.at(-1)).toBe('out of contact');
  await passTo(1_049);
  expect([session.hasLease, leases.at(-1)]).toEqual([true, true]);
  await passTo(1_050);
  expect([session.hasLease, leases.at(-1)]).toEqual([false, false]);
});

test('a heartbeat goes out four times in a timeout, and confirms the results that have come', async () => {
  const { unanswered, answer, passTo, write } = startSession();
  answer(opened);
  const written = write();
  await passTo(100);
  answer({ $case: 'results', value: { firstSequence: 1, results: [{ outcome: undefined, morePages: 0 }] } });
  await written;
  for (const dueMs of [250, 500]) {
    await passTo(dueMs - 1);
    expect(unanswered()).toEqual([]);
    await passTo(dueMs + 20);
    expect(unanswered()).toEqual([{ $case: 'keepAlive', value: { sessionId: 's', settledSequence: 1 } }]);
    answer(done);
  }
});

test("another thread's heartbeats keep the lease, and stop with the session", async () => {
  const backup = { silentForMs: 0, starts: 0, stops: 0 };
  const { session, answer, passTo } = startSession(() => {
    backup.starts++;
    return { silenceMs: () => backup.silentForMs, stop: () => backup.stops++ };
  });
  session.startWorkerHeartbeats();
  expect(backup.starts).toBe(0);
  answer(opened);
  expect(backup.starts).toBe(1);
  session.startWorkerHeartbeats();
  await passTo(2_000);
  expect(session.hasLease).toBe(true);
  backup.silentForMs = 800;
  expect(session.hasLease).toBe(false);
  answer(failure('SessionExpired'));
  expect(backup).toMatchObject({ starts: 1, stops: 1 });
});

test.each(['a heartbeat', 'a write'])('an expiry that %s finds ends the session once', async (finder) => {
  const { session, events, leases, unanswered, answer, passTo, write } = startSession();
  answer(opened);
  if (finder === 'a heartbeat') await passTo(250);
  const sent = write();
  await passTo(260);
  answer(failure('SessionExpired'));
  expect([session.isEnded, leases.at(-1)]).toEqual([true, false]);
  answer(failure('SessionExpired'));
  expect([await sent, await write()]).toEqual(['OutcomeUnknown', 'SessionExpired']);
  await passTo(5_000);
  expect([events, unanswered()]).toEqual([['in contact', 'expired'], []]);
});

test("a refusal to open fails the waiting writes with the cluster's error", async () => {
  const { session, events, answer, write } = startSession();
  const waiting = write();
  answer(failure('InvalidArgument'));
  expect([await waiting, events, session.isEnded]).toEqual(['InvalidArgument', ['refused'], true]);
});

test.each([
  ['refuse', 'PermissionDenied'],
  ['answer', 'OutcomeUnknown'],
] as const)(
  'after a refused heartbeat, a write in flight waits for its own reply (%s)',
  async (how, code) => {
    const harness = startSession();
    const { session, events, unanswered, answer, refuse, passTo, write } = harness;
    answer(opened);
    await passTo(250);
    const sent = write();
    await passTo(260);
    refuse(failure('PermissionDenied'));
    expect([session.hasLease, events.at(-1), await write()]).toEqual([false, 'refused', 'PermissionDenied']);
    harness[how](failure('PermissionDenied'));
    expect(await sent).toBe(code);
    await passTo(5_000);
    expect(unanswered()).toEqual([]);
  },
);

describe('closing', () => {
  test('tells the cluster, and ends the lease at once', async () => {
    const { session, unanswered, answer, passTo, write } = startSession();
    answer(opened);
    const closed = session.close();
    expect([session.hasLease, await write()]).toEqual([false, 'Closed']);
    expect(unanswered()).toEqual([{ $case: 'closeSession', value: 's' }]);
    answer(done);
    await closed;
    await passTo(5_000);
    expect(unanswered()).toEqual([]);
  });

  test('gives up on a cluster that does not answer', async () => {
    const { session, unanswered, answer, passTo } = startSession();
    answer(opened);
    const closed = session.close();
    await passTo(closeTimeoutMs);
    await closed;
    answer(failure('Unavailable'));
    await passTo(5_000);
    expect(unanswered()).toEqual([]);
  });

  test('a session that is still opening is not revived by the late reply', async () => {
    const { session, unanswered, answer } = startSession();
    await session.close();
    answer(opened);
    expect([session.hasLease, unanswered()]).toEqual([false, []]);
  });
});
