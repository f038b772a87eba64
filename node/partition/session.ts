import { limits } from '../../protocol/limits.js';
import type { Holding, Outcome, Result, Results, StoredSession } from '../../protocol/messages.js';
import { chargedBytesOf, droppedResult, type KeptResult } from './kept-result.js';

/**
 * One client's session on one partition. It tracks which calls have been applied, the results that the client may
 * still ask for, and the handles that hold something. A call is "settled" once the client no longer needs its result.
 */
export class Session {
  readonly id: string;
  readonly timeoutMs: number;
  expiresAtMs: number;
  settledSequence: number;
  /** How many of the calls after `settledSequence` have had their results dropped. */
  droppedCount = 0;
  /** The results of the calls that follow the dropped results, in order. */
  readonly results: KeptResult[] = [];
  /** How much `results` is charged against the node's `ResultBudget`. */
  resultBytes = 0;
  /** When the client last confirmed a result, fetched a page or had no result waiting, by this node's clock. */
  progressAtMs = 0;
  /** Whether the newest result has been sent in full. If so, `ResultBudget` gives the client less time to confirm. */
  hasSentAll = false;
  readonly holdings = new Map<string, Holding>();

  constructor(stored: StoredSession) {
    this.id = stored.sessionId;
    this.timeoutMs = stored.timeoutMs;
    this.expiresAtMs = stored.expiresAtMs;
    this.settledSequence = stored.settledSequence;
    for (const holding of stored.holdings) this.addHolding(holding);
  }

  get nextSequence(): number {
    return this.firstKeptSequence + this.results.length;
  }

  renew(nowMs: number): void {
    this.expiresAtMs = nowMs + this.timeoutMs;
  }

  /** The name by which state machines know one of this session's handles. */
  ownerName(owner: number): string {
    return `${this.id}/${owner}`;
  }

  canHold(holding: Holding): boolean {
    return this.holdings.size < limits.sessionHolders || this.holdings.has(keyOf(holding));
  }

  addHolding({ primitiveId, owner }: Holding): void {
    this.holdings.set(keyOf({ primitiveId, owner }), { primitiveId, owner });
  }

  removeHolding(holding: Holding): void {
    this.holdings.delete(keyOf(holding));
  }

  /**
   * Forgets the results of the calls through `sequence`, which must be above `settledSequence`. Any of those
   * calls that has not been applied yet will never be applied. Returns the bytes freed.
   */
  settle(sequence: number): number {
    const freedBytes = this.resultBytesThrough(sequence);
    this.results.splice(0, Math.max(0, sequence - this.firstKeptSequence + 1));
    this.droppedCount = Math.max(0, this.droppedCount - (sequence - this.settledSequence));
    this.settledSequence = sequence;
    this.resultBytes -= freedBytes;
    return freedBytes;
  }

  /** Returns the bytes added. */
  record(kept: KeptResult): number {
    const bytes = chargedBytesOf(kept.bytes);
    this.results.push(kept);
    this.resultBytes += bytes;
    this.hasSentAll = false;
    return bytes;
  }

  /** Drops every kept result to free memory. The calls still count as applied. Returns the bytes freed. */
  dropResults(): number {
    const freedBytes = this.resultBytes;
    this.droppedCount += this.results.length;
    this.results.length = 0;
    this.resultBytes = 0;
    return freedBytes;
  }

  resultBytesThrough(sequence: number): number {
    const count = sequence - this.firstKeptSequence + 1;
    if (count >= this.results.length) return this.resultBytes;
    let bytes = 0;
    for (let position = 0; position < count; position++)
      bytes += chargedBytesOf(this.results[position]?.bytes ?? 0);
    return bytes;
  }

  /** Returns the results of `count` consecutive calls, or as many of them as fit in one reply. */
  resultsOf(firstSequence: number, count: number): Results {
    const start = Math.max(firstSequence, this.settledSequence + 1);
    const results: Result[] = [];
    let bytes = 0;
    for (let sequence = start; sequence < firstSequence + count && bytes < limits.batchBytes; sequence++) {
      const kept = this.resultAt(sequence);
      if (kept === undefined) break;
      results.push(kept.result);
      bytes += kept.bytes;
    }
    const reachesNewest = start + results.length === this.nextSequence;
    if (reachesNewest && results.at(-1)?.morePages === 0) this.hasSentAll = true;
    return { firstSequence: start, results };
  }

  pageOf(sequence: number, page: number): Outcome | undefined {
    const kept = this.resultAt(sequence);
    // The client is still fetching, even if the results of its later calls have all been sent.
    this.hasSentAll = false;
    return kept === droppedResult ? kept.result.outcome : kept?.page(page);
  }

  toStored(): StoredSession {
    const { id: sessionId, timeoutMs, expiresAtMs, settledSequence } = this;
    return { sessionId, timeoutMs, expiresAtMs, settledSequence, holdings: [...this.holdings.values()] };
  }

  private get firstKeptSequence(): number {
    return this.settledSequence + this.droppedCount + 1;
  }

  private resultAt(sequence: number): KeptResult | undefined {
    if (sequence <= this.settledSequence) return undefined;
    const position = sequence - this.firstKeptSequence;
    return position < 0 ? droppedResult : this.results[position];
  }
}

function keyOf({ primitiveId, owner }: Holding): string {
  return `${primitiveId}/${owner}`;
}
