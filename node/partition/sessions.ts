import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import type { Result, Results, StoredSession } from '../../protocol/messages.js';

/** One client's calls on one partition: how far they are applied, and the results it may still ask for. */
export class Session {
  readonly id: string;
  readonly timeoutMs: number;
  expiresAtMs: number;
  settledSequence: number;
  /** Of the calls after `settledSequence`, in order. */
  readonly results: Result[] = [];
  resultBytes = 0;
  private readonly resultSizes: number[] = [];

  constructor(stored: StoredSession) {
    this.id = stored.sessionId;
    this.timeoutMs = stored.timeoutMs;
    this.expiresAtMs = stored.expiresAtMs;
    this.settledSequence = stored.settledSequence;
  }

  get nextSequence(): number {
    return this.settledSequence + this.results.length + 1;
  }

  renew(nowMs: number): void {
    this.expiresAtMs = nowMs + this.timeoutMs;
  }

  /** Forgets the results up to a call. Those of them that have not been applied now never will be. */
  settle(sequence: number): void {
    const count = sequence - this.settledSequence;
    if (count <= 0) return;
    this.settledSequence = sequence;
    this.results.splice(0, count);
    for (const size of this.resultSizes.splice(0, count)) this.resultBytes -= size;
  }

  record(result: Result): void {
    const size = estimateBytes(result);
    this.results.push(result);
    this.resultSizes.push(size);
    this.resultBytes += size;
  }

  /** As many of the kept results of a run of calls as fit in one reply. */
  resultsOf(firstSequence: number, count: number): Results {
    const firstPosition = firstSequence - this.settledSequence - 1;
    const start = Math.max(0, firstPosition);
    let end = start;
    for (let bytes = 0; end < firstPosition + count && bytes < limits.batchBytes; end++) {
      bytes += this.resultSizes[end] ?? 0;
    }
    return { firstSequence: this.settledSequence + start + 1, results: this.results.slice(start, end) };
  }

  toStored(): StoredSession {
    const { id: sessionId, timeoutMs, expiresAtMs, settledSequence } = this;
    return { sessionId, timeoutMs, expiresAtMs, settledSequence };
  }
}

export class SessionTable {
  readonly byId = new Map<string, Session>();
  /** No session expires before this. It saves a look at each of them for every entry. */
  private quietUntilMs = Infinity;

  add(session: Session): void {
    this.byId.set(session.id, session);
    this.quietUntilMs = Math.min(this.quietUntilMs, session.expiresAtMs);
  }

  hasExpired(nowMs: number): boolean {
    if (nowMs < this.quietUntilMs) return false;
    this.quietUntilMs = Infinity;
    for (const { expiresAtMs } of this.byId.values())
      this.quietUntilMs = Math.min(this.quietUntilMs, expiresAtMs);
    return nowMs >= this.quietUntilMs;
  }

  expire(nowMs: number): void {
    if (!this.hasExpired(nowMs)) return;
    for (const session of this.byId.values()) {
      if (session.expiresAtMs <= nowMs) this.byId.delete(session.id);
    }
  }

  renewAll(nowMs: number): void {
    for (const session of this.byId.values()) session.renew(nowMs);
  }
}
