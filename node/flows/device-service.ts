import { AtomixError, quotaExceeded } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type {
  BatchAnswer,
  DeviceBatch,
  FlowCall,
  FlowCallResult,
  FlowSwap,
  StoredFlow,
} from '../../protocol/messages.js';
import { bucketCount, isFlowRead } from '../../protocol/primitives/flows.js';
import { requireKnown } from '../primitives/state-machine.js';
import type { DeviceFlowTable } from './device-flow-table.js';
import type { DeviceReplica } from './device-replica.js';
import type { MasterTerm } from './master-term.js';

/** Tells the client to send the same batch again. A refusal, in contrast, promises that it will never be applied. */
export const noAnswerYet: BatchAnswer = { isRefused: false, results: [] };
export const refused: BatchAnswer = { isRefused: true, results: [] };
/** `number` is the count for `count`, the next page's first bucket for `page`, and 1 for a `swap` that succeeded. */
const emptyResult: FlowCallResult = { failure: undefined, flows: [], number: 0 };
/** Far longer than a client keeps retrying a batch, or a network can delay a batch. */
const lastBatchRetentionMs = 5 * 60_000;

/** Even at the quota, an update may lengthen a flow by this much, so that its state and counters can still change. */
const growthAllowanceBytes = 64;

interface LastBatch {
  readonly sequence: number;
  readonly answer: Promise<BatchAnswer>;
  readonly atMs: number;
}

/**
 * Executes clients' batches on one device, each at most once. Each client's last batch of writes is remembered with its
 * answer, even after the batch's term has ended, so that a retry gets the same answer.
 */
export class DeviceService {
  readonly replica: DeviceReplica;
  readonly table: DeviceFlowTable;
  private readonly lastBatches = new Map<string, LastBatch>();
  private readonly isFull: () => boolean;

  constructor(replica: DeviceReplica, table: DeviceFlowTable, isFull: () => boolean) {
    this.isFull = isFull;
    this.replica = replica;
    this.table = table;
  }

  serve(
    clientId: string,
    { term, sequence, calls }: DeviceBatch,
    nowMs: number,
  ): BatchAnswer | Promise<BatchAnswer> {
    const { masterTerm, record } = this.replica;
    const last = this.lastBatches.get(clientId);
    if (last && last.sequence >= sequence) return last.sequence === sequence ? last.answer : noAnswerYet;
    // The client knows of a term whose record has not reached this node yet, so this node may turn out to be that
    // term's master. That is ruled out if the replica has already heard of a still later term.
    if (term > record.term && term >= this.replica.term) return noAnswerYet;
    if (masterTerm?.record.term !== term || !masterTerm.acceptsCalls) return refused;
    const isWrite = !calls.every(isFlowRead);
    const hasTooManyClients = isWrite && !last && this.lastBatches.size >= limits.flowDeviceClients;
    if (hasTooManyClients || masterTerm.calls.length + calls.length > limits.flowDeviceCalls)
      return noAnswerYet;

    const answer = this.executeAll(calls, masterTerm);
    if (isWrite) this.lastBatches.set(clientId, { sequence, answer, atMs: nowMs });
    return answer;
  }

  /** Whether the device has been removed, and no client can still be resending a batch that it applied. */
  get isUnused(): boolean {
    return this.replica.isAbsent && this.lastBatches.size === 0;
  }

  expireOldBatches(nowMs: number): void {
    for (const [clientId, { atMs }] of this.lastBatches) {
      if (nowMs - atMs > lastBatchRetentionMs) this.lastBatches.delete(clientId);
    }
  }

  private async executeAll(calls: readonly FlowCall[], masterTerm: MasterTerm): Promise<BatchAnswer> {
    const [only] = calls;
    // Fast path: a client that uses many devices usually sends a single call to each.
    if (only && calls.length === 1) return answerOf([await this.execute(only, masterTerm).catch(failureOf)]);
    return answerOf(await Promise.all(calls.map((call) => this.execute(call, masterTerm).catch(failureOf))));
  }

  private execute(call: FlowCall, masterTerm: MasterTerm): Promise<FlowCallResult> {
    const { table } = this;
    const operation = requireKnown(call.operation);
    if (this.isFull() && this.addsData(operation))
      return masterTerm.submit(() => ({ ...emptyResult, failure: quotaExceeded.value }));
    switch (operation.$case) {
      case 'count':
        return masterTerm.submit(() => ({ ...emptyResult, number: table.count() }));
      case 'get':
        return masterTerm.submit(() => withFlow(table.getFlowEntry(operation.value)));
      case 'page':
        return masterTerm.submit(() => this.page(operation.value));
      case 'add':
        return table.add(operation.value).then(() => emptyResult);
      case 'update':
        return table.update(operation.value).then(() => emptyResult);
      case 'swap':
        return this.swap(operation.value);
      case 'remove':
        return table.remove(operation.value).then(withFlow);
      case 'purge':
        // `table.purge()` rejects the writes that are still queued. It waits its turn, so that earlier writes run
        // first.
        return masterTerm.submit(() => table.purge()).then(() => emptyResult);
      case 'purgeApp':
        return table.purge(operation.value).then(() => emptyResult);
    }
  }

  private addsData(operation: NonNullable<FlowCall['operation']>): boolean {
    if (operation.$case !== 'update' && operation.$case !== 'swap') return operation.$case === 'add';
    const update = operation.$case === 'swap' ? requireKnown(operation.value.update) : operation.value;
    const stored = this.table.getFlowEntry(update);
    return stored !== null && update.body.length > stored.body.length + growthAllowanceBytes;
  }

  private async swap({ expect, update }: FlowSwap): Promise<FlowCallResult> {
    const swapped = await this.table.update(requireKnown(expect), (stored) => {
      const isUnchanged = stored.body === expect?.body && stored.created === expect.created;
      return isUnchanged ? Object.assign(stored, update) : null;
    });
    return { ...emptyResult, number: Number(swapped !== null) };
  }

  private page(firstBucket: number): FlowCallResult {
    const { buckets } = this.replica;
    const pieces: StoredFlow[][] = [];
    let bucket = firstBucket;
    for (let bytes = 0; bucket < bucketCount && bytes < limits.batchBytes; bucket++) {
      pieces.push(buckets.flowsOf(bucket));
      bytes += buckets.bytesOf(bucket);
    }
    return { ...emptyResult, flows: pieces.flat(), number: bucket };
  }
}

function withFlow(flow: StoredFlow | null): FlowCallResult {
  return flow ? { ...emptyResult, flows: [flow] } : emptyResult;
}

function failureOf(error: unknown): FlowCallResult {
  if (!(error instanceof AtomixError)) throw error;
  return { ...emptyResult, failure: { code: error.code, message: error.message } };
}

/** A batch is queued as a whole. If its term ends before it runs, every call fails with `Conflict`: a refusal. */
function answerOf(results: FlowCallResult[]): BatchAnswer {
  return results.every(({ failure }) => failure?.code === 'Conflict')
    ? refused
    : { isRefused: false, results };
}
