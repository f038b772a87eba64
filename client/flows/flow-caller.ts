import { AtomixError } from '../../protocol/errors.js';
import type { FlowCall, FlowCallResult, StoredFlow } from '../../protocol/messages.js';
import { bucketCount, checkFlowCall, restorerPrefix } from '../../protocol/primitives/flows.js';
import type { Binding } from '../calls/binding.js';
import { promiseOf, waitFor } from '../calls/plan.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';
import { BatchSender, weightOf } from './batch-sender.js';
import { type CallerId, returnCallerId, takeCallerId } from './caller-id.js';
import { DeviceLine, type Route } from './device-line.js';

const routeWithinMs = 2_000;
const linesKeptMin = 1_024;

/** One handle's way to the masters of a table's devices. */
export class FlowCaller {
  private readonly lines = new Map<string, DeviceLine>();
  private sweepAtSize = linesKeptMin;
  private readonly id: CallerId;
  private readonly sender: BatchSender;
  private readonly binding: Binding;
  private readonly isRestorer: boolean;

  constructor(binding: Binding, isRestorer: boolean = false) {
    this.binding = binding;
    this.isRestorer = isRestorer;
    const { partition } = binding.options;
    this.id = takeCallerId(partition, binding.clock);
    this.sender = new BatchSender(binding, (isRestorer ? restorerPrefix : '') + this.id.clientId);
    binding.closeListeners.add(() => {
      if (![...this.lines.values()].some((line) => line.isSending)) returnCallerId(partition, this.id);
    });
  }

  call(
    deviceId: string,
    operation: FlowCall['operation'],
    options: CallOptions | undefined,
  ): Promise<FlowCallResult> {
    return new Promise((resolve, reject) => {
      const { partition, defaultTimeoutMs } = this.binding.options;
      const call = { operation };
      this.binding.checkOpen();
      checkFlowCall(call);
      const [line, weight] = [this.lineOf(deviceId), weightOf(call)];
      const setup = {
        timeoutMs: options?.timeoutMs ?? defaultTimeoutMs,
        signal: options?.signal,
        bytes: operation?.$case === 'add' || operation?.$case === 'update' ? weight / 4 : 0,
        obstacle: () => partition.route.obstacle ?? line.obstacle,
      };
      line.add({ call, weight, pending: partition.tracker.start(setup, { resolve, reject }) });
    });
  }

  /** Whole buckets at a time. The timeout is for each page. */
  async *pages(deviceId: string, options: CallOptions | undefined): AsyncGenerator<StoredFlow[], void> {
    for (let bucket = 0; bucket < bucketCount;) {
      const { flows, number } = await this.call(deviceId, { $case: 'page', value: bucket }, options);
      yield flows;
      bucket = number;
    }
  }

  async list(deviceId: string, options: CallOptions | undefined): Promise<StoredFlow[]> {
    const pages: StoredFlow[][] = [];
    for await (const page of this.pages(deviceId, options)) pages.push(page);
    return pages.flat();
  }

  private lineOf(deviceId: string): DeviceLine {
    const known = this.lines.get(deviceId);
    if (known) return known;
    if (this.lines.size >= this.sweepAtSize) this.sweep();
    const line = new DeviceLine({
      deviceId,
      clock: this.binding.clock,
      sender: this.sender,
      nextSequence: () => ++this.id.lastSequence,
      findRoute: (create) => this.findRoute(deviceId, create),
    });
    this.lines.set(deviceId, line);
    return line;
  }

  /** A table has only so many devices, but a caller can ask for any number that it does not have. */
  private sweep(): void {
    for (const [deviceId, line] of this.lines) {
      if (line.isUnused) this.lines.delete(deviceId);
    }
    this.sweepAtSize = Math.max(linesKeptMin, 2 * this.lines.size);
  }

  /** It goes on after the handle has closed, as the calls that were made before that do. */
  private async findRoute(deviceId: string, create: boolean): Promise<Route | null> {
    const { binding } = this;
    const timed = { timeoutMs: routeWithinMs };
    const query = { $case: 'flows', value: { operation: { $case: 'device', value: deviceId } } } as const;
    const { devices, isRestoring } = expectCase(
      await promiseOf(waitFor(binding.read(query, timed))),
      'flows',
    );
    if (isRestoring && !this.isRestorer)
      throw new AtomixError('Unavailable', 'the cluster is being restored.');
    const [found] = devices;
    if (found || !create) return found ?? null;
    const command = {
      $case: 'flows',
      value: { operation: { $case: 'addDevice', value: deviceId } },
    } as const;
    const [outcome] = await promiseOf(waitFor(binding.write(command, timed)));
    return expectCase(outcome, 'flows').devices[0] ?? null;
  }
}
