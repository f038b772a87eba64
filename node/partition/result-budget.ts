import { limits } from '../../protocol/limits.js';
import type { Session, SessionTable } from './sessions.js';

/** The memory of a kept result's objects, beside its content. */
const resultOverheadBytes = 160;
/** So that one result of any size can be kept beside those that a leader admits, and two such results cannot. */
const chargeBytesMax = limits.nodeResultBytesMax - limits.nodeResultBytes - 4 * 1024 * 1024;
/** How long a client may take to come for a result before that result stops holding up the calls of others. */
const fetchWithinMs = 5_000;
/** The same for a client that has been sent all its results, and needs them again only if the reply is lost. */
const confirmWithinMs = 500;

/** What a result of this size counts for in a budget. */
export function chargeOf(resultBytes: number): number {
  return Math.min(resultBytes + resultOverheadBytes, chargeBytesMax);
}

/**
 * Bounds the results that the sessions of all a node's partitions keep. A leader admits calls while there is room.
 * A replica cannot refuse what is in its log, so past a higher limit it drops results. That changes no sequence
 * number and no primitive, so replicas need not drop alike.
 */
export class ResultBudget {
  /** As of the last tick. */
  nowMs = 0;
  keptBytes = 0;
  /** For the calls that this node has admitted and not yet applied. */
  reservedBytes = 0;
  private overdueBytes = 0;
  private tables: readonly SessionTable[];

  constructor(tables: readonly SessionTable[] = []) {
    this.tables = tables;
  }

  /** Overdue results take no room, so a client that never confirms its results cannot shut the others out. */
  get roomBytes(): number {
    return limits.nodeResultBytes - Math.max(0, this.keptBytes - this.overdueBytes) - this.reservedBytes;
  }

  /** Takes charge of these tables in place of the earlier ones, as a snapshot replaces a replica's state. */
  tick(tables: readonly SessionTable[], nowMs: number): void {
    this.tables = tables;
    this.nowMs = nowMs;
    for (const table of tables) table.budget = this;
    this.keptBytes = tables.reduce((bytes, table) => bytes + table.resultBytes, 0);
    this.overdueBytes = 0;
    // Far below the limit it does not matter which are overdue, which saves a look at every session.
    if (this.keptBytes > limits.nodeResultBytes / 4) this.review();
  }

  charge(bytes: number): void {
    this.keptBytes += bytes;
    if (bytes > 0 && this.keptBytes > limits.nodeResultBytesMax) this.review();
  }

  private review(): void {
    if (this.keptBytes > limits.nodeResultBytesMax) this.dropResults();
    this.overdueBytes = 0;
    for (const table of this.tables) {
      for (const session of table.byId.values()) {
        if (this.isOverdue(session)) this.overdueBytes += session.resultBytes;
      }
    }
  }

  /** The overdue go first, and then the largest. It frees more than it must, so that it is not needed again at once. */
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
