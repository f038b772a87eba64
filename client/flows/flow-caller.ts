import { randomId } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import type { FlowCall, FlowCallResult, StoredFlow } from '../../protocol/messages.js';
import { bucketCount, checkFlowCall, restorerPrefix } from '../../protocol/primitives/flows.js';
import { promiseOfStep } from '../calls/coroutine.js';
import type { HandleState } from '../calls/handle-state.js';
import { checkOptions } from '../check-options.js';
import { expectCase } from '../expect-case.js';
import { callRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { BatchSender, weightOf, weightPerSentByte } from './batch-sender.js';
import { DeviceRequestQueue, type DeviceRoute } from './device-request-queue.js';

const findRouteTimeoutMs = 2_000;
const queuesKeptMin = 1_024;

/** Sends one handle's flow calls to the masters of a table's devices, through a request queue for each device. */
export class FlowCaller {
  private readonly queues = new Map<string, DeviceRequestQueue>();
  private sweepAtSize = queuesKeptMin;
  private readonly id: CallerId;
  private readonly sender: BatchSender;
  private readonly handle: HandleState;
  private readonly isRestorer: boolean;

  /** `isRestorer` is for the caller that loads a backup file. During a restore, masters serve no other caller. */
  constructor(handle: HandleState, isRestorer: boolean = false) {
    this.handle = handle;
    this.isRestorer = isRestorer;
    const { partition } = handle.options;
    const freeIds = freeIdsByClient.get(partition) ?? [];
    freeIdsByClient.set(partition, freeIds);
    this.id = freeIds.pop() ?? { clientId: randomId(handle.clock), lastSequence: 0 };
    this.sender = new BatchSender(handle, (isRestorer ? restorerPrefix : '') + this.id.clientId);
    handle.closeListeners.add(() => {
      // The id may be reused only if nothing more will be sent under it.
      if (![...this.queues.values()].some((queue) => queue.hasPendingCalls)) freeIds.push(this.id);
    });
  }

  call(
    deviceId: string,
    operation: FlowCall['operation'],
    options: CallOptions | undefined,
  ): Promise<FlowCallResult> {
    return promiseOfStep((settle) => {
      const { partition, defaultTimeoutMs } = this.handle.options;
      const call = { operation };
      this.handle.checkOpen();
      checkOptions(options, callRules);
      checkFlowCall(call);
      // A call's weight bounds the size of both its request and its answer. It decides how many calls fit in a batch.
      const [queue, weight] = [this.queueOf(deviceId), weightOf(call)];
      const setup = {
        timeoutMs: options?.timeoutMs ?? defaultTimeoutMs,
        signal: options?.signal,
        bytes: operation?.$case === 'add' || operation?.$case === 'update' ? weight / weightPerSentByte : 0,
        lastFailure: () => partition.route.lastFailure ?? queue.lastFailure,
      };
      queue.add({ call, weight, pending: partition.tracker.start(setup, settle) });
    });
  }

  /** Reads a device's flows in pages of whole buckets (fixed parts of the flows). The timeout applies to each page. */
  async *pages(deviceId: string, options: CallOptions | undefined): AsyncGenerator<StoredFlow[], void> {
    for (let bucket = 0; bucket < bucketCount;) {
      const { flows, number: nextBucket } = await this.call(
        deviceId,
        { $case: 'page', value: bucket },
        options,
      );
      yield flows;
      bucket = nextBucket;
    }
  }

  async list(deviceId: string, options: CallOptions | undefined): Promise<StoredFlow[]> {
    const pages: StoredFlow[][] = [];
    for await (const page of this.pages(deviceId, options)) pages.push(page);
    return pages.flat();
  }

  private queueOf(deviceId: string): DeviceRequestQueue {
    const existing = this.queues.get(deviceId);
    if (existing) return existing;
    if (this.queues.size >= this.sweepAtSize) this.sweep();
    const queue = new DeviceRequestQueue({
      deviceId,
      clock: this.handle.clock,
      sender: this.sender,
      nextSequence: () => ++this.id.lastSequence,
      findRoute: (shouldCreate) => this.findRoute(deviceId, shouldCreate),
    });
    this.queues.set(deviceId, queue);
    return queue;
  }

  /** Drops unused queues. A table has a limit on devices, but callers can ask about any number that do not exist. */
  private sweep(): void {
    for (const [deviceId, queue] of this.queues) {
      if (queue.isUnused) this.queues.delete(deviceId);
    }
    this.sweepAtSize = Math.max(queuesKeptMin, 2 * this.queues.size);
  }

  /** Does not check that the handle is open, because calls that were made before it closed must still finish. */
  private async findRoute(deviceId: string, shouldCreate: boolean): Promise<DeviceRoute | null> {
    const { handle } = this;
    const timed = { timeoutMs: findRouteTimeoutMs };
    const query = { $case: 'flows', value: { operation: { $case: 'device', value: deviceId } } } as const;
    const { devices, isRestoring } = expectCase(await promiseOfStep(handle.read(query, timed)), 'flows');
    if (isRestoring && !this.isRestorer)
      throw new AtomixError('Unavailable', 'the cluster is being restored.');
    const [found] = devices;
    if (found || !shouldCreate) return found ?? null;
    const operation = { $case: 'addDevice', value: deviceId } as const;
    const command = { $case: 'flows', value: { operation } } as const;
    const [outcome] = await promiseOfStep(
      handle.write({ command, protocolVersion: 1, needsOwner: true }, timed),
    );
    return expectCase(outcome, 'flows').devices[0] ?? null;
  }
}

/** A master recognizes a resent batch by its client id and its sequence number. */
interface CallerId {
  readonly clientId: string;
  lastSequence: number;
}

/**
 * The ids that are free for reuse, keyed by the `PartitionClient` that handles share. Masters remember an id for
 * minutes, and the REST server opens a handle for each request, so a new id for each handle would fill their memory.
 */
const freeIdsByClient = new WeakMap<object, CallerId[]>();
