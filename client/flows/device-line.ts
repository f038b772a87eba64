import Denque from 'denque';
import { backoffMs, type Clock, sleep } from '../../base/clock.js';
import { AtomixError, errorOf, isTransient } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { DeviceBatch, Failure, FlowCall, FlowCallResult } from '../../protocol/messages.js';
import { bucketCount, isFlowRead } from '../../protocol/primitives/flows.js';
import type { PendingCall } from '../session/pending-call.js';
import { type BatchSender, requestWeightMax } from './batch-sender.js';

const retryRange = { minMs: 10, maxMs: 250 };
/** How long a former master is given to say what became of a batch. */
const formerMasterMs = 1_500;
/** Well inside the time for which a master remembers a batch. */
const repeatMsMax = 120_000;
const emptyResult: FlowCallResult = { failure: undefined, flows: [], number: 0 };

export interface LineCall {
  readonly call: FlowCall;
  readonly weight: number;
  readonly pending: PendingCall<FlowCallResult>;
}

/** A device's term, and its master's incarnation. That is empty while it has none. */
export interface Route {
  readonly term: number;
  readonly master: string;
}

export interface LineParts {
  readonly deviceId: string;
  readonly clock: Clock;
  readonly sender: BatchSender;
  readonly nextSequence: () => number;
  /** Null if the table does not have the device. With `create` it gets it. */
  readonly findRoute: (create: boolean) => Promise<Route | null>;
}

/**
 * One client's calls on one device. One batch is under way at a time, which keeps their order. A batch is for one
 * term, and goes to another only when it is certain not to have been applied.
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

  /** Whether a call has yet to end. Without one it sends nothing more. */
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
      // A device that has never had a flow is not made just to be found empty.
      for (const { call, pending } of calls)
        pending.resolve({ ...emptyResult, number: call.operation?.$case === 'page' ? bucketCount : 0 });
    }
    this.route = found ?? null;
    if (found === undefined || found?.master === '')
      await this.backOff('has no master. A majority of the nodes must be running');
  }

  /** Undefined if the log cannot be reached now. */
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

  /** A read whose master was deposed is left to go again. */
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
