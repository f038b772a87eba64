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
const formerMasterMs = 1_500;
/** How long a batch may be resent. A master remembers a batch for much longer, and so never applies it twice. */
const repeatMsMax = 120_000;
const emptyResult: FlowCallResult = { failure: undefined, flows: [], number: 0 };

export interface LineCall {
  readonly call: FlowCall;
  readonly weight: number;
  readonly pending: PendingCall<FlowCallResult>;
}

/** A device's term, and the incarnation of its master. `master` is empty while the device has no master. */
export interface Route {
  readonly term: number;
  readonly master: string;
}

export interface LineParts {
  readonly deviceId: string;
  readonly clock: Clock;
  readonly sender: BatchSender;
  readonly nextSequence: () => number;
  /** Looks the route up. If the table lacks the device, it adds the device when `create` is set, or returns null. */
  readonly findRoute: (create: boolean) => Promise<Route | null>;
}

/**
 * Queues one handle's calls on one device, and sends them to the device's master. Only one batch is in flight at a
 * time, which keeps the calls in order. A batch names one term. Its writes are resent in another term only when it is
 * certain that they were not applied.
 */
export class DeviceLine {
  obstacle: Failure | null = null;
  private readonly unsent = new Denque<LineCall>();
  private taken: LineCall[] = [];
  private route: Route | null = null;
  private isPumping = false;
  private failures = 0;
  private readonly parts: LineParts;

  constructor(parts: LineParts) {
    this.parts = parts;
  }

  get isUnused(): boolean {
    return this.route === null && !this.isPumping;
  }

  /** Whether any call is still pending. If none is, the queue sends nothing more. */
  get isSending(): boolean {
    return [...this.taken, ...this.unsent.toArray()].some(({ pending }) => !pending.isDone);
  }

  add(call: LineCall): void {
    this.unsent.push(call);
    if (this.isPumping) return;
    this.isPumping = true;
    queueMicrotask(() => void this.pump());
  }

  private async pump(): Promise<void> {
    for (let calls = this.take(); calls.length > 0; calls = this.take()) {
      try {
        if (!this.route?.master) await this.findRoute(calls);
        else await this.deliver(this.route, calls);
      } catch (error) {
        if (!(error instanceof AtomixError)) throw error;
        for (const { pending } of calls) pending.abandon(error);
      }
      for (const call of calls.reverse()) {
        if (!call.pending.isDone) this.unsent.unshift(call);
      }
    }
    this.isPumping = false;
  }

  private take(): LineCall[] {
    const calls: LineCall[] = [];
    let weight = 0;
    for (
      let next = this.unsent.peekFront();
      next && calls.length < limits.batchCalls;
      next = this.unsent.peekFront()
    ) {
      if (!next.pending.isDone) {
        weight += next.weight;
        if (calls.length > 0 && weight > requestWeightMax) break;
        calls.push(next);
      }
      this.unsent.shift();
    }
    return (this.taken = calls);
  }

  private async findRoute(calls: readonly LineCall[]): Promise<void> {
    const found = await this.tryRoute(calls.some(({ call }) => call.operation?.$case === 'add'));
    if (found === null) {
      // The device has never had a flow. Answer as an empty device would, instead of creating it.
      for (const { call, pending } of calls)
        pending.resolve({ ...emptyResult, number: call.operation?.$case === 'page' ? bucketCount : 0 });
    }
    this.route = found ?? null;
    if (found === undefined || found?.master === '')
      await this.backOff('has no master. A majority of the nodes must be running');
  }

  /** Returns null if the device does not exist, and undefined if the table's partition cannot be reached now. */
  private tryRoute(create: boolean): Promise<Route | null | undefined> {
    return this.parts.findRoute(create).catch((error: unknown) => {
      const isPassing =
        error instanceof AtomixError &&
        (isTransient(error) || ['OutcomeUnknown', 'SessionExpired'].includes(error.code));
      if (isPassing) return undefined;
      throw error;
    });
  }

  private async deliver({ term, master }: Route, calls: readonly LineCall[]): Promise<void> {
    const { deviceId, sender, clock } = this.parts;
    const batch: DeviceBatch = {
      deviceId,
      term,
      sequence: this.parts.nextSequence(),
      calls: calls.map(({ call }) => call),
    };
    const weight = calls.reduce((sum, call) => sum + call.weight, 0);
    const writes = calls.filter(({ call }) => !isFlowRead(call)).map(({ pending }) => pending);
    for (const pending of writes) pending.openAttempts++;
    let giveUpAtMs = clock.nowMs() + repeatMsMax;
    for (let isFirst = true; ; isFirst = false) {
      const attempt = await sender.send(master, batch, weight);
      if ('results' in attempt && attempt.results.length > 0) return this.settle(calls, attempt.results);
      const isRefused = 'failure' in attempt ? attempt.noEffect && isFirst : attempt.isRefused;
      if (isRefused) for (const pending of writes) pending.openAttempts--;
      if ('failure' in attempt && !isTransient(attempt.failure)) throw errorOf(attempt.failure);
      await this.backOff('is changing its master, or waits for a replica that has its flows');
      this.route = (await this.tryRoute(false)) ?? this.route;
      if (isRefused || writes.every(({ isDone }) => isDone)) return;
      if (this.route?.term !== term) giveUpAtMs = Math.min(giveUpAtMs, clock.nowMs() + formerMasterMs);
      if (clock.nowMs() < giveUpAtMs) continue;
      const lost = new AtomixError(
        'Unavailable',
        `the master of ${JSON.stringify(deviceId)} did not answer.`,
      );
      for (const pending of writes) pending.abandon(lost);
      return;
    }
  }

  /** Ends each call with its result. A read that failed, as when its master was deposed, stays pending for a retry. */
  private settle(calls: readonly LineCall[], results: readonly FlowCallResult[]): void {
    this.failures = 0;
    this.obstacle = null;
    for (const [position, { call, pending }] of calls.entries()) {
      const result = results[position] ?? emptyResult;
      if (result.failure?.code === 'OutcomeUnknown') this.route = null;
      if (!result.failure) pending.resolve(result);
      else if (!isFlowRead(call)) pending.reject(errorOf(result.failure));
    }
  }

  private backOff(problem: string): Promise<void> {
    const { deviceId, clock } = this.parts;
    this.obstacle = { code: 'Unavailable', message: `the device ${JSON.stringify(deviceId)} ${problem}.` };
    return sleep(clock, backoffMs(clock, ++this.failures, retryRange));
  }
}
