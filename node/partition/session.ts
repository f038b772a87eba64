import { limits } from '../../protocol/limits.js';
import type { Holding, Outcome, Result, Results, StoredSession } from '../../protocol/messages.js';
import { chargeOf, droppedResult, type KeptResult } from './kept-result.js';

/** One client's calls on one partition: how far they are applied, the results it may still ask for, and what it holds. */
export class Session {
  readonly id: string;
  readonly timeoutMs: number;
  expiresAtMs: number;
  settledSequence: number;
  /** How many of the calls after `settledSequence` have had their results dropped. */
  droppedCount = 0;
  /** Of the calls after those, in order. */
  readonly results: KeptResult[] = [];
  /** What the results count for in the node's budget. */
  resultBytes = 0;
  /** When the client last confirmed a result, fetched a page or had no result waiting, by this node's clock. */
  progressAtMs = 0;
  /** Whether a reply has carried the newest result whole. */
  hasSentAll = false;
  readonly holdings = new Map<string, Holding>();

  constructor(stored: StoredSession) {
    this.id = stored.sessionId;
    this.timeoutMs = stored.timeoutMs;
    this.expiresAtMs = stored.expiresAtMs;
    this.settledSequence = stored.settledSequence;
    for (const holding of stored.holdings) this.hold(holding);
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

  hold({ primitiveId, owner }: Holding): void {
    this.holdings.set(keyOf({ primitiveId, owner }), { primitiveId, owner });
  }

  letGo(holding: Holding): void {
    this.holdings.delete(keyOf(holding));
  }

  /** Forgets the results up to a later call. Those of them that have not been applied now never will be. Returns the bytes freed. */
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
    const bytes = chargeOf(kept.bytes);
    this.results.push(kept);
    this.resultBytes += bytes;
    this.hasSentAll = false;
    return bytes;
  }

  /** The calls stay counted as applied. Returns the bytes freed. */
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
      bytes += chargeOf(this.results[position]?.bytes ?? 0);
    return bytes;
  }

  /** As many of the results of a run of calls as fit in one reply. */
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
