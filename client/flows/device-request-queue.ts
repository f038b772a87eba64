import Denque from 'denque';
import { backoffMs, type Clock, sleep } from '../../base/clock.js';
import { AtomixError, errorOf, isTransient } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { DeviceBatch, Failure, FlowCall, FlowCallResult } from '../../protocol/messages.js';
import { bucketCount, isFlowRead } from '../../protocol/primitives/flows.js';
import type { PendingCall } from '../session/pending-call.js';
import { type BatchSender, requestWeightMax } from './batch-sender.js';

const retryRange = { minMs: 10, maxMs: 250 };
/** After the term has changed, how long a batch is still resent to the old master, to learn if it was applied. */
const resendToOldMasterMs = 1_500;
/** How long a batch may be resent. A master remembers a batch for much longer, and so never applies it twice. */
const resendMsMax = 120_000;
const emptyResult: FlowCallResult = { failure: undefined, flows: [], number: 0 };

export interface QueuedCall {
  readonly call: FlowCall;
  /** How much of a request's size limit the call uses up. See `requestWeightMax`. */
  readonly weight: number;
  readonly pending: PendingCall<FlowCallResult>;
}

/**
 * A device's term, and the incarnation of its master. Each device counts its own terms, which are not Raft terms.
 * `master` is empty while the device has no master.
 */
export interface DeviceRoute {
  readonly term: number;
  readonly master: string;
}

export interface DeviceRequestQueueOptions {
  readonly deviceId: string;
  readonly clock: Clock;
  readonly sender: BatchSender;
  readonly nextSequence: () => number;
  /** Looks the route up. If the table lacks the device, it adds the device if `shouldCreate`, or returns null. */
  readonly findRoute: (shouldCreate: boolean) => Promise<DeviceRoute | null>;
}

/**
 * Queues one handle's calls on one device, and sends them to the device's master. Only one batch is in flight at a
 * time, which keeps the calls in order. A batch names one term. Its writes are resent in another term only when it is
 * certain that they were not applied.
 */
export class DeviceRequestQueue {
  /** Why the calls are being held up. A call that times out reports this as the cause. */
  lastFailure: Failure | null = null;
  private readonly unsent = new Denque<QueuedCall>();
  private inFlight: QueuedCall[] = [];
  private route: DeviceRoute | null = null;
  private isDraining = false;
  private failureCount = 0;
  private readonly options: DeviceRequestQueueOptions;

  constructor(options: DeviceRequestQueueOptions) {
    this.options = options;
  }

  get isUnused(): boolean {
    return this.route === null && !this.isDraining;
  }

  /** Whether any call is still pending. If none is, the queue sends nothing more. */
  get hasPendingCalls(): boolean {
    return [...this.inFlight, ...this.unsent.toArray()].some(({ pending }) => !pending.isDone);
  }

  add(call: QueuedCall): void {
    this.unsent.push(call);
    if (this.isDraining) return;
    this.isDraining = true;
    queueMicrotask(() => void this.drain());
  }

  private async drain(): Promise<void> {
    for (let calls = this.takeBatch(); calls.length > 0; calls = this.takeBatch()) {
      try {
        if (!this.route?.master) await this.findRoute(calls);
        else await this.sendBatch(this.route, calls);
      } catch (error) {
        if (!(error instanceof AtomixError)) throw error;
        for (const { pending } of calls) pending.abandon(error);
      }
      // The calls that have not ended go back to the front of the queue, in their original order.
      for (const call of calls.reverse()) {
        if (!call.pending.isDone) this.unsent.unshift(call);
      }
    }
    this.isDraining = false;
  }

  private takeBatch(): QueuedCall[] {
    const calls: QueuedCall[] = [];
    let weight = 0;
    while (calls.length < limits.batchCalls) {
      const next = this.unsent.peekFront();
      if (!next) break;
      if (!next.pending.isDone) {
        weight += next.weight;
        if (calls.length > 0 && weight > requestWeightMax) break;
        calls.push(next);
      }
      this.unsent.shift();
    }
    return (this.inFlight = calls);
  }

  private async findRoute(calls: readonly QueuedCall[]): Promise<void> {
    const found = await this.tryFindRoute(calls.some(({ call }) => call.operation?.$case === 'add'));
    if (found === null) {
      // The table does not have the device. Answer as an empty device would, instead of creating it. For a page,
      // `number` is the bucket at which the next page starts, so `bucketCount` ends the listing.
      for (const { call, pending } of calls)
        pending.resolve({ ...emptyResult, number: call.operation?.$case === 'page' ? bucketCount : 0 });
    }
    this.route = found ?? null;
    if (found === undefined || found?.master === '')
      await this.backOff('has no master. A majority of the nodes must be running');
  }

  /** Returns null if the device does not exist, and undefined if the table's partition cannot be reached now. */
  private tryFindRoute(shouldCreate: boolean): Promise<DeviceRoute | null | undefined> {
    return this.options.findRoute(shouldCreate).catch((error: unknown) => {
      const isRetryable =
        error instanceof AtomixError &&
        (isTransient(error) || ['OutcomeUnknown', 'SessionExpired'].includes(error.code));
      if (isRetryable) return undefined;
      throw error;
    });
  }

  private async sendBatch({ term, master }: DeviceRoute, calls: readonly QueuedCall[]): Promise<void> {
    const { deviceId, sender, clock } = this.options;
    const sequence = this.options.nextSequence();
    const batch: DeviceBatch = { deviceId, term, sequence, calls: calls.map(({ call }) => call) };
    const weight = calls.reduce((sum, call) => sum + call.weight, 0);
    const writes = calls.filter(({ call }) => !isFlowRead(call)).map(({ pending }) => pending);
    for (const pending of writes) pending.unresolvedAttempts++;
    let giveUpAtMs = clock.nowMs() + resendMsMax;
    for (let isFirst = true; ; isFirst = false) {
      const attempt = await sender.send(master, batch, weight);
      // An answer without results is either a refusal, or means that the master has no answer yet.
      if ('results' in attempt && attempt.results.length > 0) return this.settle(calls, attempt.results);
      // A refused batch is certain never to be applied, so `drain` may put its writes into a new batch. `noEffect` is
      // about this attempt alone, so it proves a refusal only if there was no earlier attempt.
      const isRefused = 'failure' in attempt ? attempt.noEffect && isFirst : attempt.isRefused;
      if (isRefused) for (const pending of writes) pending.unresolvedAttempts--;
      if ('failure' in attempt && !isTransient(attempt.failure)) throw errorOf(attempt.failure);
      await this.backOff('is changing its master, or waits for a replica that has its flows');
      const found = await this.tryFindRoute(false);
      if (found !== undefined) this.route = found;
      if (isRefused || writes.every(({ isDone }) => isDone)) return;
      if (this.route?.term !== term) giveUpAtMs = Math.min(giveUpAtMs, clock.nowMs() + resendToOldMasterMs);
      if (clock.nowMs() < giveUpAtMs) continue;
      const message = `the master of ${JSON.stringify(deviceId)} did not answer.`;
      const lost = new AtomixError('Unavailable', message);
      for (const pending of writes) pending.abandon(lost);
      return;
    }
  }

  /** Ends each call with its result. A read that failed, as when its master was deposed, stays pending for a retry. */
  private settle(calls: readonly QueuedCall[], results: readonly FlowCallResult[]): void {
    this.failureCount = 0;
    this.lastFailure = null;
    for (const [position, { call, pending }] of calls.entries()) {
      const result = results[position] ?? emptyResult;
      // A master answers `OutcomeUnknown` when its term has ended, so the route must be looked up again.
      if (result.failure?.code === 'OutcomeUnknown') this.route = null;
      if (!result.failure) pending.resolve(result);
      else if (!isFlowRead(call)) pending.reject(errorOf(result.failure));
    }
  }

  private backOff(problem: string): Promise<void> {
    const { deviceId, clock } = this.options;
    this.lastFailure = { code: 'Unavailable', message: `the device ${JSON.stringify(deviceId)} ${problem}.` };
    return sleep(clock, backoffMs(clock, ++this.failureCount, retryRange));
  }
}
