import { randomId } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Election, ElectorResult, Nomination } from '../../protocol/messages.js';
import { electorMessages } from '../../protocol/primitives/elector.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { mapResult, type Mode, type Coroutine, pick, type Returns } from '../calls/coroutine.js';
import { collect, pagesAfter } from '../calls/pages.js';
import type { CallbackOptions, Executor } from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import {
  checkAcquireOptions,
  HoldRequest,
  type HoldTarget,
  type HoldStatus,
} from '../holding/hold-request.js';
import type { CallOptions } from '../options.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { type Lead, Leadership, type LeadershipChange } from './leader-elector-types.js';

/** A leader elector whose calls block the thread. Get one from `AsyncLeaderElector.asLeaderElector()`. */
export type LeaderElector = AsyncLeaderElector<'blocking'>;

const leadershipChanges: EventSource<LeadershipChange> = {
  name: 'changes',
  eventsOf(change) {
    if (change.$case !== 'elector' || !change.value.before || !change.value.after) return [];
    return [{ oldValue: new Leadership(change.value.before), newValue: new Leadership(change.value.after) }];
  },
};

/**
 * Chooses a leader among the replicas of an application, with a separate election for each topic. A candidacy
 * belongs to the handle that joined the election, and ends when that handle closes or its session ends. Open
 * an elector with `Atomix.leaderElector()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. A topic over 4 KiB or a `nodeId`
 * over 253 bytes fails with `LimitExceeded`.
 *
 * @example
 * ```ts
 * const elector = await atomix.leaderElector('services');
 * const lead = await elector.lead('scheduler', 'node-a');
 * // Work as the leader here, and stop if lead.signal fires.
 * console.log(lead.term); // 1
 * await lead.resign();
 * ```
 */
export class AsyncLeaderElector<M extends Mode = 'async'> extends DistributedPrimitive<M> {
  private readonly calls = new Calls(this.runner, electorMessages);
  /** The `HoldRequest` of each `lead` call that is waiting or leading, by topic. */
  private readonly campaigns: Map<string, HoldRequest>;

  /** @internal */
  constructor(runner: CallRunner<M>, campaigns: Map<string, HoldRequest> = new Map()) {
    super(runner);
    this.campaigns = campaigns;
  }

  /** Returns `LEADER_ELECTOR`. */
  primitiveType(): PrimitiveType {
    return 'LEADER_ELECTOR';
  }

  /**
   * Joins a topic's election as `nodeId`, waits until this handle is the leader, and returns the term as a
   * `Lead`. The wait has no limit unless `options.timeoutMs` is given. The candidacy ends when the term ends,
   * so call `lead` again to rejoin. A blocking handle does not offer this method.
   *
   * @throws {AtomixError} `Timeout` if the election is not won within `options.timeoutMs`.
   * @throws {AtomixError} `Conflict` if another `lead` call of this handle leads or waits for the topic, or
   * if the handle is already a candidate for the topic under another id.
   * @throws {AtomixError} `Aborted` if this handle withdraws from the topic during the wait.
   * @throws {AtomixError} `LimitExceeded` if the topic already has 1,000 candidates.
   */
  async lead(
    this: AsyncLeaderElector,
    topic: string,
    nodeId: string,
    options: CallOptions = {},
  ): Promise<Lead> {
    checkAcquireOptions(this.runner, options);
    const request = new HoldRequest(this.runner, holdTargetOf(this.calls, { topic, nodeId }));
    if (this.campaigns.has(topic)) {
      const problem = `this handle already leads ${JSON.stringify(topic)}, or waits to`;
      throw new AtomixError('Conflict', `${problem}. Open another handle for another candidate.`);
    }
    this.campaigns.set(topic, request);
    request.signal.addEventListener('abort', () => this.campaigns.delete(topic));
    const term = (await request.acquire({ timeoutMs: options.timeoutMs, signal: options.signal })) as number;
    const resign = (callOptions?: CallOptions): Promise<void> => request.release(callOptions);
    return { topic, term, signal: request.signal, resign, [Symbol.asyncDispose]: () => resign() };
  }

  /**
   * Adds `nodeId` to the end of a topic's candidates, and returns the topic's state without waiting to win.
   * The candidate becomes the leader at once if the topic has no leader. Changes nothing if this handle or
   * `nodeId` is already a candidate.
   *
   * @throws {AtomixError} `LimitExceeded` if the topic already has 1,000 candidates.
   */
  run(topic: string, nodeId: string, options?: CallOptions): Returns<M, Leadership> {
    const value = { topic, nodeId };
    return this.runner.run(() => this.calls.write({ $case: 'run', value }, options), leadershipOf);
  }

  /**
   * Ends this handle's candidacy for a topic. If the handle was the leader, the first remaining candidate
   * takes over. Does nothing if the handle is not a candidate.
   */
  withdraw(topic: string, options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => {
      this.campaigns.get(topic)?.end(new AtomixError('Aborted', 'the handle withdrew from the topic.'));
      return this.calls.write({ $case: 'withdraw', value: topic }, options);
    });
  }

  /**
   * Makes a candidate the topic's leader in a new term, even if the candidate already leads. Returns true, or
   * false if `nodeId` is not a candidate.
   */
  anoint(topic: string, nodeId: string, options?: CallOptions): Returns<M, boolean> {
    const value = { topic, nodeId };
    return this.runner.run(() => pick('isCandidate', this.calls.write({ $case: 'anoint', value }, options)));
  }

  /**
   * Moves a candidate to the head of the topic's candidates, without changing the leader. Returns true, or
   * false if `nodeId` is not a candidate.
   */
  promote(topic: string, nodeId: string, options?: CallOptions): Returns<M, boolean> {
    const value = { topic, nodeId };
    return this.runner.run(() => pick('isCandidate', this.calls.write({ $case: 'promote', value }, options)));
  }

  /**
   * Removes `nodeId` from every topic's candidates. Where `nodeId` was the leader, the first remaining
   * candidate takes over. An evicted id may join again.
   */
  evict(nodeId: string, options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'evict', value: nodeId }, options));
  }

  /** Returns a topic's current leader and candidates. An unknown topic has no leader and no candidates. */
  getLeadership(topic: string, options?: CallOptions): Returns<M, Leadership> {
    return this.runner.run(() => this.calls.read({ $case: 'get', value: topic }, options), leadershipOf);
  }

  /**
   * Returns a `Map` from each topic to its leader and candidates. The map includes the topics whose
   * candidates have all left. The topics are read a page at a time, and the timeout applies to each page.
   */
  getLeaderships(options?: CallOptions): Returns<M, Map<string, Leadership>> {
    const elections = pagesAfter('elections', (last: Election | undefined) =>
      this.calls.read({ $case: 'scan', value: { afterTopic: last?.topic } }, options),
    );
    return this.runner.run(
      () => collect(elections),
      (all) => new Map(all.map((election) => [election.topic, new Leadership(election)])),
    );
  }

  /**
   * Registers a listener. Once the call has finished, the listener gets each change to the leader, the term
   * or the candidates of any topic, in commit order.
   *
   * @param executor A function that schedules each run of the listener, or options that include `onError`.
   */
  addChangeListener(
    listener: (change: LeadershipChange) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.runVoid(() => this.runner.listen(leadershipChanges, listener, executor));
  }

  /**
   * Removes a listener that `addChangeListener` registered. Does nothing if the listener is not registered.
   */
  removeChangeListener(listener: (change: LeadershipChange) => unknown): Returns<M, void> {
    return this.runner.unlisten(leadershipChanges, listener);
  }

  /**
   * Removes every candidate and topic, for every handle. If a topic is used again, its terms continue from
   * its last term.
   */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their candidacies and listeners, and closing either closes both.
   *
   * @param timeoutMillis The default timeout of each blocking call. Default: this handle's default timeout.
   */
  asLeaderElector(timeoutMillis?: number): LeaderElector {
    return new AsyncLeaderElector(this.runner.blocking(timeoutMillis), this.campaigns);
  }

  /** Returns a blocking version of this handle. This method is an alias of `asLeaderElector`. */
  sync(timeoutMs?: number): LeaderElector {
    return this.asLeaderElector(timeoutMs);
  }
}

function leadershipOf({ elections: [election] }: ElectorResult): Leadership {
  return new Leadership(election as Election);
}

function holdTargetOf(calls: Calls<'elector'>, { topic, nodeId }: Nomination): HoldTarget {
  const { clock, options: handle } = calls.runner.handle;
  // A borrowed handle acts for a session that outlives it, as in a REST request, and all such handles of a session
  // share one candidacy. The ticket identifies this wait, so that if the wait fails, it does not withdraw a candidacy
  // that another wait relies on.
  const ticket = handle.holder.isBorrowed ? randomId(clock) : undefined;
  const nomination = { topic, nodeId, ticket };
  const toStatus = (call: Coroutine<ElectorResult>, owner: () => string): Coroutine<HoldStatus> =>
    mapResult(call, ({ elections: [election] }) => holdStatusIn(election as Election, nodeId, owner()));
  // Validate the nomination now, so that a bad argument fails before anything is sent.
  calls.command({ $case: 'run', value: nomination });
  return {
    description: `the lead of ${JSON.stringify(topic)}`,
    cancelCommand: calls.command(
      ticket ? { $case: 'abandon', value: nomination } : { $case: 'withdraw', value: topic },
    ),
    join: (options, owner) => toStatus(calls.write({ $case: 'run', value: nomination }, options), owner),
    readStatus: (options, owner) => toStatus(calls.read({ $case: 'get', value: topic }, options), owner),
    isRelevant(change): boolean {
      if (change.$case !== 'elector' || change.value.after?.topic !== topic) return false;
      const { before, after } = change.value;
      const isListed = after.candidates.some((candidate) => candidate.nodeId === nodeId);
      return !isListed || before?.leader === nodeId || after.leader === nodeId;
    },
  };
}

/**
 * Returns this handle's status in an election. The candidate is found by its owner and not by `nodeId`,
 * because a restarted process may find its id still listed under its former session.
 */
function holdStatusIn({ candidates, leader, term }: Election, nodeId: string, owner: string): HoldStatus {
  const own = candidates.find((candidate) => candidate.owner === owner);
  if (own === undefined) return 'absent';
  if (own.nodeId !== nodeId) {
    throw new AtomixError('Conflict', `this handle runs as ${JSON.stringify(own.nodeId)}. Withdraw first.`);
  }
  return leader === nodeId ? term : 'waits';
}
