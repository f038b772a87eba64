import { checkId, checkInteger, checkSize, checkText, invalid, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { FlowCall, FlowRequest, PrimitiveMessages, StoredFlow } from '../messages.js';

/** A device's flows are divided by flow id into this many buckets, which are compared and copied one at a time. */
export const bucketCount = 128;
/** A client that restores a backup starts its id with this. During a restore, a flow table serves no other client. */
export const restorerPrefix = 'restore/';
export const appIdMax = 0xffff;
const periodMsRange = [100, 3_600_000] as const;

/** A flow table's settings as the Raft log stores them, where every value is a number. */
export interface StoredFlowSettings {
  readonly backups: number;
  readonly backupPeriodMs: number;
  readonly antiEntropyPeriodMs: number;
  /** 1 for `acknowledge: Backups`, and 0 for `Master`. */
  readonly waitsForBackups: number;
}

export const defaultFlowSettings: StoredFlowSettings = {
  backups: 2,
  backupPeriodMs: 2_000,
  antiEntropyPeriodMs: 5_000,
  waitsForBackups: 1,
};

const settingRanges: Record<string, readonly [min: number, max: number] | undefined> = {
  backups: [0, limits.nodes - 1],
  backupPeriodMs: periodMsRange,
  antiEntropyPeriodMs: periodMsRange,
  waitsForBackups: [0, 1],
};

export function checkFlowSettings(settings: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(settings)) {
    const range = Object.hasOwn(settingRanges, name) ? settingRanges[name] : undefined;
    if (!range)
      throw invalid(
        `a flow table has no setting ${name}. It has backups, backupPeriodMs, antiEntropyPeriodMs and acknowledge.`,
      );
    checkInteger(name, value, ...range);
  }
}

export function checkDeviceId(deviceId: unknown): void {
  checkText("a device's id", deviceId, limits.nameBytes);
  if (deviceId === '') throw invalid("a device's id cannot be empty.");
}

export const flowMessages: PrimitiveMessages<'flows'> = {
  wireName: 'flows',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'addDevice':
      case 'removeDevice':
        return checkDeviceId(operation.value);
      case 'move':
        return checkText("a node's name", operation.value.nodeName, limits.nameBytes);
      case 'configure':
        return checkFlowSettings(operation.value.values);
      case 'join': {
        const { nodeId = '', name = '', incarnation = '' } = operation.value.host ?? {};
        if (incarnation === '' || nodeId === '')
          throw invalid('a node joins with its id and its incarnation.');
        [nodeId, incarnation].forEach(checkId);
        return checkText("a node's name", name, limits.nameBytes);
      }
      case undefined:
        throw unknownOperation();
      default:
    }
  },

  versionOfCommand: ({ operation }) => (operation?.$case === 'removeDevice' ? 2 : 1),
};

export function checkFlowRequest({ clientId, batches }: FlowRequest): void {
  checkId(clientId);
  let calls = 0;
  let answerBytes = 0;
  for (const batch of batches) {
    checkInteger("a batch's number of calls", batch.calls.length, 1, limits.batchCalls);
    for (const call of batch.calls) {
      checkFlowCall(call);
      answerBytes += answerBytesMax(call);
    }
    calls += batch.calls.length;
  }
  checkInteger("a request's number of calls", calls, 1, limits.batchCalls);
  checkSize("a request's answers", answerBytes, limits.requestBytes);
}

export function checkFlowCall({ operation }: FlowCall): void {
  if (operation === undefined) throw unknownOperation();
  if (operation.$case === 'swap') [operation.value.expect, operation.value.update].forEach(checkStoredFlow);
  else if (typeof operation.value === 'object' && 'key' in operation.value) checkStoredFlow(operation.value);
}

export function isFlowRead({ operation }: FlowCall): boolean {
  return operation?.$case === 'count' || operation?.$case === 'get' || operation?.$case === 'page';
}

/** Returns the largest possible answer to a call. A page adds whole buckets until it has reached `batchBytes`. */
export function answerBytesMax({ operation }: FlowCall): number {
  if (operation?.$case === 'page') return limits.batchBytes + limits.flowBucketBytes;
  return operation?.$case === 'get' || operation?.$case === 'remove' ? limits.flowBytes : 0;
}

/** An upper bound on a flow's encoded size. Each character is one byte, because clients escape non-ASCII text. */
export function flowBytes({ key, body }: StoredFlow): number {
  const otherFieldsBytes = 32;
  return otherFieldsBytes + key.length + body.length;
}

function checkStoredFlow(flow: StoredFlow | undefined): void {
  if (flow === undefined) throw invalid('a call lacks its flow.');
  checkInteger("a flow's bucket", flow.bucket, 0, bucketCount - 1);
  checkSize('a flow, as JSON,', flowBytes(flow), limits.flowBytes);
  if (/[^ -~]/.test(flow.key) || /[^ -~]/.test(flow.body))
    throw invalid("a flow's key and body must be printable ASCII.");
}
