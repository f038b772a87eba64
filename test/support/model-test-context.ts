import { FreezeScope } from '../../node/store/ordered-store.js';
import { Atomix } from '../../client/atomix.js';
import { ClientCore } from '../../client/client-core.js';
import type { Dial } from '../../client/connection/transport.js';
import { checkRequest, checkWrite } from '../../node/partition/admission.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Poll, RequestBody, ResponseBody } from '../../protocol/messages.js';
import { Scheduler, SimProcess } from '../simulation/scheduler.js';
import { Random, seed } from './random.js';
import { StateDriver } from './state-driver.js';

type Action = () => unknown;

/** The real client classes on one partition's real state, with no Raft between them. The primitive is named p. */
export class ModelTestContext {
  readonly random = new Random(seed);
  readonly driver: StateDriver;
  /** Sees each request before it is served, and may put another in its place. */
  onRequest = (body: RequestBody) => body;
  private readonly scheduler = new Scheduler(this.random);
  private readonly controlProcess = new SimProcess(this.scheduler);
  private polls: { poll: Poll; answer: (body: ResponseBody) => void }[] = [];
  private sessionCount = 0;

  constructor(kind: string) {
    this.driver = new StateDriver(kind);
  }

  async connect() {
    const process = new SimProcess(this.scheduler);
    const sessionId = `session-${++this.sessionCount}`;
    const dial: Dial = (_, handlers) => ({
      send: ({ id, body }) =>
        this.handle(this.onRequest(body!), sessionId, (answer) =>
          process.defer(() => handlers.onResponse({ id, body: answer, noEffect: false, leaderAddress: '' })),
        ),
      close() {},
    });
    const options = {
      addresses: ['node'],
      discover: false,
      timeoutMs: undefined,
      sessionTimeoutMs: limits.sessionTimeoutMsMax,
    };
    const atomix = new Atomix(await ClientCore.connect({ ...options, dial, clock: process }));
    const die = () => {
      process.alive = false;
      this.driver.command({ $case: 'closeSession', value: sessionId });
    };
    return { atomix, die };
  }

  /** Lets all that is under way finish. */
  settle() {
    this.servePolls();
    return this.controlProcess.sleep(2);
  }

  /** Takes random actions and checks after each. Now and then the state goes through a snapshot. */
  async walk(actions: readonly Action[], check: Action, steps = 1_500) {
    for (let step = 0; step < steps; step++) {
      this.driver.wallMs += 7;
      await this.random.pick(actions)();
      await this.settle();
      if (this.random.chance(0.1)) this.roundTrip();
      await check();
    }
  }

  /** Up to four of the items, with repeats. */
  some<Item>(items: readonly Item[]) {
    return Array.from({ length: this.random.int(0, 4) }, () => this.random.pick(items));
  }

  run(script: () => Promise<void>) {
    return this.scheduler.run(this.controlProcess.sleep(0).then(script));
  }

  private roundTrip() {
    const pages = () =>
      [...this.driver.state.primitives.byId.get(1)!.machine.freeze(new FreezeScope())].map((page) =>
        Buffer.from(page).toString('hex'),
      );
    const before = pages();
    this.driver.snapshot()();
    expect(pages()).toEqual(before);
  }

  private handle(body: RequestBody, sessionId: string, answer: (body: ResponseBody) => void) {
    if (body.$case === 'write') checkWrite(body.value);
    else checkRequest(body);
    if (body.$case === 'poll') this.polls.push({ poll: body.value, answer });
    else answer(this.answerTo(body, sessionId));
    this.servePolls();
  }

  private answerTo(body: RequestBody, sessionId: string): ResponseBody {
    const { driver } = this;
    switch (body.$case) {
      case 'describeCluster':
        return { $case: 'cluster', value: { clusterId: 'c', partitionCount: 1, addresses: [] } };
      case 'describePrimitive':
        return driver.state.primitives.describe(body.value, driver.wallMs);
      case 'read': {
        const results = body.value.queries.map((query) => ({
          outcome: driver.state.primitives.query(query),
          morePages: 0,
        }));
        return { $case: 'results', value: { firstSequence: 0, results } };
      }
      case 'checkProtocol':
        return { $case: 'done', value: {} };
      case 'resultPage':
        return driver.state.resultPage(body.value);
      case 'openSession':
        return driver.command({ $case: 'openSession', value: { ...body.value, sessionId } });
      case 'write':
      case 'keepAlive':
      case 'closeSession':
        return driver.command(body);
      default:
        throw new Error(`the test context does not take ${body.$case}`);
    }
  }

  private servePolls() {
    this.polls = this.polls.filter(({ poll, answer }) => {
      const page = this.driver.state.primitives.byId.get(1)!.events.read(poll.afterSequence, poll.key, poll);
      const isDue = page === null || page.events.length > 0 || poll.untilSequence !== undefined;
      if (isDue) answer(page ? { $case: 'events', value: page } : failed('EventGap', 'the events are gone.'));
      return !isDue;
    });
  }
}

export function modelTest(
  name: string,
  kind: string,
  script: (context: ModelTestContext) => Promise<void> | void,
) {
  test(`${name} agrees with a plain model, through snapshots (SEED=${seed})`, () => {
    const context = new ModelTestContext(kind);
    return context.run(async () => script(context));
  });
}

/** For comparing collections that have no order. */
export function sorted(items: Iterable<unknown>) {
  return [...items].map((item) => JSON.stringify(item)).sort();
}
