import { limits } from '../../protocol/limits.js';
import type { WriteBatch } from '../../protocol/messages.js';
import { chargedBytesOf } from './kept-result.js';
import type { PartitionState } from './partition-state.js';
import type { ResultBudget } from './session-table.js';

/** Each session may keep this many bytes of results even if the node has no room, so small calls always proceed. */
const sessionAllowanceBytes = 64 * 1024;
/** The size that is reserved for every result, on top of what the call's primitive expects. */
const smallResultBytes = 128;

/** The leading calls of a batch whose results fit in the memory that is left. */
export interface AdmittedCalls {
  readonly callCount: number;
  readonly resultBytes: number;
  readonly sessionId: string;
  readonly primitiveIds: ReadonlySet<number>;
  readonly requestBytes: number;
}

/** Reserves memory for the results of the batches that a leader has appended and not yet applied. */
export class ResultReservations {
  /** By log index. A session table's budget can be replaced, so each reservation remembers the one that it charged. */
  private readonly byIndex = new Map<number, { admitted: AdmittedCalls; budget: ResultBudget }>();
  private readonly resultBytesBySession = new Map<string, number>();
  private readonly requestBytesByPrimitive = new Map<number, number>();
  private readonly state: PartitionState;

  constructor(state: PartitionState) {
    this.state = state;
  }

  /** Decides how many calls fit. A call that is already applied always fits, as its result needs no new memory. */
  admit(batch: WriteBatch, requestBytes: number): AdmittedCalls {
    const { sessionId, firstSequence, settledSequence, calls } = batch;
    const { sessions, primitives } = this.state;
    const session = sessions.byId.get(sessionId);
    // The client no longer needs its results up to `settledSequence`, so applying this batch frees their memory.
    const settledBytes = session?.resultBytesThrough(settledSequence) ?? 0;
    const keptBytes = (session?.resultBytes ?? 0) - settledBytes;
    const ownBytes = keptBytes + (this.resultBytesBySession.get(sessionId) ?? 0);
    const roomBytes = Math.min(
      limits.sessionResultBytes - ownBytes,
      sessions.budget.roomBytes + settledBytes,
    );

    const appliedCount = (session?.nextSequence ?? 1) - firstSequence;
    const primitiveIds = new Set<number>();
    let callCount = Math.min(calls.length, Math.max(0, appliedCount));
    let resultBytes = 0;
    for (const call of calls.slice(callCount)) {
      // Requests that are not yet applied may add data that this call returns, so their size goes into the estimate.
      const waitingBytes = requestBytes + (this.requestBytesByPrimitive.get(call.primitiveId) ?? 0);
      const bytes = chargedBytesOf(smallResultBytes + primitives.expectedResultBytes(call, waitingBytes));
      const isWithinAllowance = ownBytes + resultBytes + bytes <= sessionAllowanceBytes;
      if (resultBytes >= roomBytes && !isWithinAllowance) break;
      primitiveIds.add(call.primitiveId);
      resultBytes += bytes;
      callCount++;
    }
    return { callCount, resultBytes, sessionId, primitiveIds, requestBytes };
  }

  reserve(index: number, admitted: AdmittedCalls): void {
    const { budget } = this.state.sessions;
    this.byIndex.set(index, { admitted, budget });
    this.adjustTotals(admitted, budget, 1);
  }

  release(index: number): void {
    const reservation = this.byIndex.get(index);
    if (reservation === undefined) return;
    this.byIndex.delete(index);
    this.adjustTotals(reservation.admitted, reservation.budget, -1);
  }

  releaseAll(): void {
    for (const index of this.byIndex.keys()) this.release(index);
  }

  private adjustTotals(admitted: AdmittedCalls, budget: ResultBudget, sign: 1 | -1): void {
    budget.reservedBytes += sign * admitted.resultBytes;
    addTo(this.resultBytesBySession, admitted.sessionId, sign * admitted.resultBytes);
    for (const id of admitted.primitiveIds)
      addTo(this.requestBytesByPrimitive, id, sign * admitted.requestBytes);
  }
}

function addTo<Key>(totals: Map<Key, number>, key: Key, change: number): void {
  const total = (totals.get(key) ?? 0) + change;
  if (total === 0) totals.delete(key);
  else totals.set(key, total);
}
