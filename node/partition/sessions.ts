import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import type { Holding, Outcome, Result, Results, StoredSession } from '../../protocol/messages.js';

export interface KeptResult {
  readonly result: Result;
  /** The rest of a result that is too large for one reply. */
  readonly pages: readonly Outcome[];
  readonly bytes: number;
}

/** `pages` may still be empty, and be filled by a snapshot that is being read. */
export function keep(result: Result, pages: readonly Outcome[]): KeptResult {
  // A result with further pages ends a reply, so its size need only be large enough for that.
  return { result, pages, bytes: estimateBytes(result) + result.morePages * limits.batchBytes };
}

/** One client's calls on one partition: how far they are applied, the results it may still ask for, and what it holds. */
export class Session {
  readonly id: string;
  readonly timeoutMs: number;
  expiresAtMs: number;
  settledSequence: number;
  /** Of the calls after `settledSequence`, in order. */
  readonly results: KeptResult[] = [];
  resultBytes = 0;
  readonly holdings = new Map<string, Holding>();

  constructor(stored: StoredSession) {
    this.id = stored.sessionId;
    this.timeoutMs = stored.timeoutMs;
    this.expiresAtMs = stored.expiresAtMs;
    this.settledSequence = stored.settledSequence;
    for (const holding of stored.holdings) this.hold(holding);
  }

  get nextSequence(): number {
    return this.settledSequence + this.results.length + 1;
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

  /** Forgets the results up to a call. Those of them that have not been applied now never will be. */
  settle(sequence: number): void {
    const count = sequence - this.settledSequence;
    if (count <= 0) return;
    this.settledSequence = sequence;
    for (const { bytes } of this.results.splice(0, count)) this.resultBytes -= bytes;
  }

  record(kept: KeptResult): void {
    this.results.push(kept);
    this.resultBytes += kept.bytes;
  }

  /** As many of the kept results of a run of calls as fit in one reply. */
  resultsOf(firstSequence: number, count: number): Results {
    const firstPosition = firstSequence - this.settledSequence - 1;
    const start = Math.max(0, firstPosition);
    const results: Result[] = [];
    let bytes = 0;
    for (const kept of this.results.slice(start, Math.max(0, firstPosition + count))) {
      results.push(kept.result);
      bytes += kept.bytes;
      if (bytes >= limits.batchBytes) break;
    }
    return { firstSequence: this.settledSequence + start + 1, results };
  }

  pageOf(sequence: number, page: number): Outcome | undefined {
    return this.results[sequence - this.settledSequence - 1]?.pages[page];
  }

  toStored(): StoredSession {
    const { id: sessionId, timeoutMs, expiresAtMs, settledSequence } = this;
    return { sessionId, timeoutMs, expiresAtMs, settledSequence, holdings: [...this.holdings.values()] };
  }
}

function keyOf({ primitiveId, owner }: Holding): string {
  return `${primitiveId}/${owner}`;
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

  /** The caller ends them. */
  expired(nowMs: number): Session[] {
    return this.hasExpired(nowMs)
      ? [...this.byId.values()].filter((session) => session.expiresAtMs <= nowMs)
      : [];
  }

  renewAll(nowMs: number): void {
    for (const session of this.byId.values()) session.renew(nowMs);
  }
}
