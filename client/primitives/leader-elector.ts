import { randomId } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Election, ElectorResult, Nomination } from '../../protocol/messages.js';
import { electorMessages } from '../../protocol/primitives/elector.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { mapResult, type Mode, type Coroutine, type Returns } from '../calls/coroutine.js';
import { collect, pagesAfter } from '../calls/pages.js';
import type { CallbackOptions, Executor } from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import { checkWait, Claim, type Contest, type Standing } from '../holding/claim.js';
import type { CallOptions } from '../options.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { type Lead, Leadership, type LeadershipChange } from './leader-elector-types.js';

/** The blocking runner of an elector. */
export type LeaderElector = AsyncLeaderElector<'blocking'>;

const changes: EventSource<LeadershipChange> = {
  name: 'changes',
  eventsOf(change) {
    if (change.$case !== 'elector' || !change.value.before || !change.value.after) return [];
    return [{ oldValue: new Leadership(change.value.before), newValue: new Leadership(change.value.after) }];
  },
};

/** Elections on any number of topics. A candidacy belongs to the handle that made it, and ends with it. */
export class AsyncLeaderElector<M extends Mode = 'async'> extends DistributedPrimitive<M> {
  private readonly calls = new Calls(this.runner, electorMessages);
  /** The claims of `lead`, by topic. */
  private readonly campaigns: Map<string, Claim>;

  /** @internal */
  constructor(runner: CallRunner<M>, campaigns: Map<string, Claim> = new Map()) {
    super(runner);
    this.campaigns = campaigns;
  }

  primitiveType(): PrimitiveType {
    return 'LEADER_ELECTOR';
  }

  /**
   * Runs for a topic and waits until this handle leads it: without limit, unless `timeoutMs` is given. When the
   * term ends, so does the candidacy. Call it again to stand again.
   */
  async lead(
    this: AsyncLeaderElector,
    topic: string,
    nodeId: string,
    options: CallOptions = {},
  ): Promise<Lead> {
    checkWait(this.runner, options);
    const claim = new Claim(this.runner, contestOf(this.calls, { topic, nodeId }));
    if (this.campaigns.has(topic)) {
      const problem = `this handle already leads ${JSON.stringify(topic)}, or waits to`;
      throw new AtomixError('Conflict', `${problem}. Open another handle for another candidate.`);
    }
    this.campaigns.set(topic, claim);
    claim.signal.addEventListener('abort', () => this.campaigns.delete(topic));
    const term = (await claim.win({ timeoutMs: options.timeoutMs, signal: options.signal })) as number;
    const resign = (callOptions?: CallOptions): Promise<void> => claim.release(callOptions);
    return { topic, term, signal: claim.signal, resign, [Symbol.asyncDispose]: () => resign() };
  }

  /** Joins the candidates, and does not wait to win. Changes nothing if the handle or the id is among them. */
  run(topic: string, nodeId: string, options?: CallOptions): Returns<M, Leadership> {
    return this.runner.run(
      () => this.calls.write({ $case: 'run', value: { topic, nodeId } }, options),
      leadershipOf,
    );
  }

  /** Ends this handle's candidacy, if it has one. */
  withdraw(topic: string, options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => {
      this.campaigns.get(topic)?.end(new AtomixError('Aborted', 'the handle withdrew from the topic.'));
      return this.calls.write({ $case: 'withdraw', value: topic }, options);
    });
  }

  /** Makes a candidate the leader, in a new term. False if it is not a candidate. */
  anoint(topic: string, nodeId: string, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.write({ $case: 'anoint', value: { topic, nodeId } }, options),
      isCandidate,
    );
  }

  /** Moves a candidate to the head of the list. The leader stays. False if it is not a candidate. */
  promote(topic: string, nodeId: string, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.write({ $case: 'promote', value: { topic, nodeId } }, options),
      isCandidate,
    );
  }

  /** Drops a node from every topic. It may run again. */
  evict(nodeId: string, options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'evict', value: nodeId }, options));
  }

  getLeadership(topic: string, options?: CallOptions): Returns<M, Leadership> {
    return this.runner.run(() => this.calls.read({ $case: 'get', value: topic }, options), leadershipOf);
  }

  /** Every topic that anyone has run for, those that are now empty too. */
  getLeaderships(options?: CallOptions): Returns<M, Map<string, Leadership>> {
    const elections = pagesAfter((last: Election | undefined) =>
      mapResult(this.calls.read({ $case: 'scan', value: { afterTopic: last?.topic } }, options), (page) => ({
        rows: page.elections,
        hasMore: page.hasMore,
      })),
    );
    return this.runner.run(
      () => collect(elections),
      (all) => new Map(all.map((election) => [election.topic, new Leadership(election)])),
    );
  }

  /** The listener gets each change of any topic's leader, term or candidates, from when this returns. */
  addChangeListener(
    listener: (change: LeadershipChange) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.perform(() => this.runner.listen(changes, listener, executor));
  }

  removeChangeListener(listener: (change: LeadershipChange) => unknown): Returns<M, void> {
    return this.runner.unlisten(changes, listener);
  }

  /** Drops every candidate and topic. Terms go on from where they were. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  /** The same handle, with calls that block the thread for at most `timeoutMillis` and return plain values. */
  asLeaderElector(timeoutMillis?: number): LeaderElector {
    return new AsyncLeaderElector(this.runner.blocking(timeoutMillis), this.campaigns);
  }

  /** The same as `asLeaderElector`. */
  sync(timeoutMs?: number): LeaderElector {
    return this.asLeaderElector(timeoutMs);
  }
}

function leadershipOf({ elections: [election] }: ElectorResult): Leadership {
  return new Leadership(election as Election);
}

function isCandidate(result: ElectorResult): boolean {
  return result.isCandidate;
}

function contestOf(calls: Calls<'elector'>, { topic, nodeId }: Nomination): Contest {
  const { clock, options: handle } = calls.runner.handle;
  // Borrowed handles share one candidacy, so a wait that fails must not end one that another wait has won.
  const ticket = handle.holder.isBorrowed ? randomId(clock) : undefined;
  const nomination = { topic, nodeId, ticket };
  const standing = (plan: Coroutine<ElectorResult>, owner: () => string): Coroutine<Standing> =>
    mapResult(plan, ({ elections: [election] }) => standingIn(election as Election, nodeId, owner()));
  calls.command({ $case: 'run', value: nomination });
  return {
    subject: `the lead of ${JSON.stringify(topic)}`,
    leave: calls.command(
      ticket ? { $case: 'abandon', value: nomination } : { $case: 'withdraw', value: topic },
    ),
    enter: (options, owner) => standing(calls.write({ $case: 'run', value: nomination }, options), owner),
    look: (options, owner) => standing(calls.read({ $case: 'get', value: topic }, options), owner),
    concerns(change): boolean {
      if (change.$case !== 'elector' || change.value.after?.topic !== topic) return false;
      const { before, after } = change.value;
      const isListed = after.candidates.some((candidate) => candidate.nodeId === nodeId);
      return !isListed || before?.leader === nodeId || after.leader === nodeId;
    },
  };
}

/** A matching id is not enough: it may be that of this node's former self, whose session has yet to expire. */
function standingIn({ candidates, leader, term }: Election, nodeId: string, owner: string): Standing {
  const own = candidates.find((candidate) => candidate.owner === owner);
  if (own === undefined) return 'absent';
  if (own.nodeId !== nodeId) {
    throw new AtomixError('Conflict', `this handle runs as ${JSON.stringify(own.nodeId)}. Withdraw first.`);
  }
  return leader === nodeId ? term : 'waits';
}
