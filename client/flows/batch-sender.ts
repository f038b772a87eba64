import { crc32 } from 'node:zlib';
import { limits } from '../../protocol/limits.js';
import type { BatchAnswer, DeviceBatch, Failure, FlowCall, Reply } from '../../protocol/messages.js';
import { answerBytesMax, flowBytes } from '../../protocol/primitives/flows.js';
import type { HandleState } from '../calls/handle-state.js';

/**
 * The most weight that one request may have. Weight is one measure that limits both a request and its answer. A call
 * weighs as much as its largest possible answer, or `weightPerSentByte` times the bytes that it sends if that is more.
 */
export const requestWeightMax = limits.requestBytes;
/** Limits the bytes that a request sends to a quarter of `requestWeightMax`, while its answer may use all of it. */
export const weightPerSentByte = 4;
const virtualPartitionCount = 1_024;
const noAnswer: Failure = { code: 'Unavailable', message: 'the master gave no answer.' };

export function weightOf(call: FlowCall): number {
  const value = call.operation?.value;
  // An operation carries no flow, is itself a flow (which has a `key`), or has flows as its fields.
  const flows = typeof value === 'object' ? ('key' in value ? [value] : Object.values(value)) : [];
  let sentBytes = 0;
  for (const flow of flows as Parameters<typeof flowBytes>[0][]) sentBytes += flowBytes(flow);
  return Math.max(answerBytesMax(call), weightPerSentByte * sentBytes);
}

/** The outcome of sending one batch once. */
export type SendOutcome = BatchAnswer | { readonly failure: Failure; readonly noEffect: boolean };

interface OutgoingBatch {
  readonly batch: DeviceBatch;
  readonly weight: number;
  readonly resolve: (attempt: SendOutcome) => void;
}

/** Collects the batches that are made in one turn of the event loop, and sends those for one master together. */
export class BatchSender {
  private readonly clientId: string;
  private readonly unsent = new Map<string, OutgoingBatch[]>();
  private readonly handle: HandleState;

  constructor(handle: HandleState, clientId: string) {
    this.handle = handle;
    this.clientId = clientId;
  }

  /** Queues one device's calls. `incarnation` names the device's master, and `weight` is the sum for the calls. */
  send(incarnation: string, batch: DeviceBatch, weight: number): Promise<SendOutcome> {
    if (this.unsent.size === 0) this.handle.clock.defer(() => this.flush());
    const list = this.unsent.get(incarnation) ?? [];
    this.unsent.set(incarnation, list);
    return new Promise((resolve) =>
      list.push({ batch, weight: weight + weightPerSentByte * batch.deviceId.length, resolve }),
    );
  }

  private flush(): void {
    for (const [incarnation, list] of this.unsent) {
      let [request, calls, weight] = [[] as OutgoingBatch[], 0, 0];
      for (const outgoing of list) {
        calls += outgoing.batch.calls.length;
        weight += outgoing.weight;
        if (request.length > 0 && (calls > limits.batchCalls || weight > requestWeightMax)) {
          this.sendRequest(incarnation, request);
          [request, calls, weight] = [[], outgoing.batch.calls.length, outgoing.weight];
        }
        request.push(outgoing);
      }
      this.sendRequest(incarnation, request);
    }
    this.unsent.clear();
  }

  private sendRequest(incarnation: string, request: readonly OutgoingBatch[]): void {
    const { id: primitiveId, partition } = this.handle.options;
    const { route } = partition;
    const batches = request.map(({ batch }) => batch);
    const value = { partition: route.partition, primitiveId, incarnation, clientId: this.clientId, batches };
    const onReply = ({ body, noEffect }: Reply): void => {
      const answers = body.$case === 'flowAnswers' ? body.value.answers : [];
      const failure = body.$case === 'failure' ? body.value : noAnswer;
      for (const [position, { resolve }] of request.entries())
        resolve(answers[position] ?? { failure, noEffect });
    };
    // The router remembers a leader's address for each partition number. Sending under a number that no real partition
    // has, derived from the master, makes the router remember that master's address in the same way.
    const virtualPartition = limits.partitions + (crc32(incarnation) % virtualPartitionCount);
    route.transport().send(virtualPartition, { $case: 'flows', value }, onReply);
  }
}
