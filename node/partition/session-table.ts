import { limits } from '../../protocol/limits.js';
import type { Outcome, ResultPage } from '../../protocol/messages.js';
import type { KeptResult } from './kept-result.js';
import { Session } from './session.js';

/** A result that the client has not fetched within this time is overdue, and no longer delays other clients' calls. */
const fetchWithinMs = 5_000;
/** The shorter deadline once all results have been sent. The client needs them again only if a reply is lost. */
const confirmWithinMs = 500;

/**
 * Bounds the memory for the results that sessions keep in case a client retries, over all partitions on a node. A
 * leader admits calls only while there is room. A replica cannot refuse calls that are already in its log, so above a
 * higher limit it drops results. Dropping a result changes no sequence number and no primitive, so replicas need not
 * drop the same results.
 */
export class ResultBudget {
  /** The time of the last tick. */
  nowMs = 0;
  keptBytes = 0;
  /** The bytes reserved for the results of calls that this node has admitted and not yet applied. */
  reservedBytes = 0;
  private overdueBytes = 0;
  private tables: readonly SessionTable[];

  constructor(tables: readonly SessionTable[] = []) {
    this.tables = tables;
  }

  /** Overdue results are not counted, so a client that never confirms its results cannot block other clients. */
  get roomBytes(): number {
    return limits.nodeResultBytes - Math.max(0, this.keptBytes - this.overdueBytes) - this.reservedBytes;
  }

  /** The caller passes the current tables on each tick, because installing a snapshot replaces a replica's table. */
  tick(tables: readonly SessionTable[], nowMs: number): void {
    this.tables = tables;
    this.nowMs = nowMs;
    for (const table of tables) table.budget = this;
    this.keptBytes = tables.reduce((bytes, table) => bytes + table.resultBytes, 0);
    this.overdueBytes = 0;
    // While there is ample room, it does not matter which results are overdue, so skip the scan of every session.
    if (this.keptBytes > limits.nodeResultBytes / 4) this.enforceLimit();
  }

  charge(bytes: number): void {
    this.keptBytes += bytes;
    if (bytes > 0 && this.keptBytes > limits.nodeResultBytesMax) this.enforceLimit();
  }

  /** Drops results if they exceed the higher limit, and in any case counts the overdue bytes again. */
  private enforceLimit(): void {
    if (this.keptBytes > limits.nodeResultBytesMax) this.dropResults();
    this.overdueBytes = 0;
    for (const table of this.tables) {
      for (const session of table.byId.values()) {
        if (this.isOverdue(session)) this.overdueBytes += session.resultBytes;
      }
    }
  }

  /**
   * Drops overdue results first, down to 75% of `nodeResultBytesMax`, so as not to run again at once. Clients still
   * wait for the other results, so those are dropped only down to 95%, starting with the session that keeps the most.
   */
  private dropResults(): void {
    const holders = this.tables.flatMap((table) =>
      [...table.byId.values()]
        .filter((session) => session.resultBytes > 0)
        .map((session) => ({ table, session, isOverdue: this.isOverdue(session) })),
    );
    holders.sort(
      (a, b) => Number(b.isOverdue) - Number(a.isOverdue) || b.session.resultBytes - a.session.resultBytes,
    );
    for (const { table, session, isOverdue } of holders) {
      const goalBytes = limits.nodeResultBytesMax * (isOverdue ? 0.75 : 0.95);
      if (this.keptBytes > goalBytes) table.dropResults(session);
    }
  }

  private isOverdue({ progressAtMs, hasSentAll }: Session): boolean {
    return this.nowMs - progressAtMs > (hasSentAll ? confirmWithinMs : fetchWithinMs);
  }
}

/** The open sessions of one partition. */
export class SessionTable {
  readonly byId = new Map<string, Session>();
  /** A table has a private budget until the node assigns the shared budget, so it is bounded during a snapshot load. */
  budget = new ResultBudget([this]);
  resultBytes = 0;
  /** No session expires before this time. It saves scanning every session for each entry. */
  private earliestExpiryMs = Infinity;

  add(session: Session): void {
    this.byId.set(session.id, session);
    this.earliestExpiryMs = Math.min(this.earliestExpiryMs, session.expiresAtMs);
  }

  remove(session: Session): void {
    this.byId.delete(session.id);
    this.charge(-session.resultBytes);
  }

  record(session: Session, kept: KeptResult): void {
    if (session.results.length === 0) session.progressAtMs = this.budget.nowMs;
    this.charge(session.record(kept));
  }

  /** The client has confirmed that it no longer needs the results up to `sequence`, so they are forgotten. */
  settle(session: Session, sequence: number): void {
    if (sequence <= session.settledSequence) return;
    session.progressAtMs = this.budget.nowMs;
    this.charge(-session.settle(sequence));
  }

  dropResults(session: Session): void {
    this.charge(-session.dropResults());
  }

  pageOf({ sessionId, sequence, page }: ResultPage): Outcome | undefined {
    const session = this.byId.get(sessionId);
    if (session) session.progressAtMs = this.budget.nowMs;
    return session?.pageOf(sequence, page);
  }

  hasExpired(nowMs: number): boolean {
    if (nowMs < this.earliestExpiryMs) return false;
    this.earliestExpiryMs = Infinity;
    for (const { expiresAtMs } of this.byId.values())
      this.earliestExpiryMs = Math.min(this.earliestExpiryMs, expiresAtMs);
    return nowMs >= this.earliestExpiryMs;
  }

  /** Returns the expired sessions without removing them. The caller must end them. */
  expired(nowMs: number): Session[] {
    return this.hasExpired(nowMs)
      ? [...this.byId.values()].filter((session) => session.expiresAtMs <= nowMs)
      : [];
  }

  renewAll(nowMs: number): void {
    for (const session of this.byId.values()) session.renew(nowMs);
  }

  private charge(bytes: number): void {
    this.resultBytes += bytes;
    this.budget.charge(bytes);
  }
}
