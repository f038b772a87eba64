import assert from 'node:assert';
import type { LogPosition } from '../../protocol/log-position.js';
import { type EntryId, Membership, type TermStart } from '../../protocol/messages.js';
import { checksumOf, type LogEntry } from './log-entry.js';

/** A replica that is more terms behind than this cannot be compared, and takes the leader's snapshot as it is. */
const termStartsMax = 1_000;

/** The state of a log just after one entry: all that is needed to go on without the entries up to it. */
export interface LogStart extends LogPosition {
  readonly timeMs: number;
  readonly membership: Membership;
  /** They let replicas compare their histories at entries that a snapshot has replaced. */
  readonly termStarts: TermStart[];
}

interface MembershipChange {
  readonly index: number;
  readonly membership: Membership;
}

/** The newest part of a member's log, in memory. */
export class RaftLog {
  start: LogStart;
  commitIndex: number;
  private entries: LogEntry[] = [];
  /** For each entry, the bytes of all records up to and including it. */
  private byteTotals: number[] = [];
  private startByteTotal = 0;
  private changes: MembershipChange[] = [];
  private termStarts: TermStart[];
  private firstUnsavedIndex: number;

  constructor(start: LogStart, savedEntries: readonly LogEntry[] = []) {
    this.start = start;
    this.commitIndex = start.index;
    this.termStarts = [...start.termStarts];
    for (const entry of savedEntries) this.append(entry);
    this.firstUnsavedIndex = this.last.index + 1;
  }

  get last(): LogPosition & { readonly timeMs: number } {
    return this.entries.at(-1) ?? this.start;
  }

  /** A membership counts from when it is appended, committed or not (Ongaro's thesis, §4.1). */
  get membership(): Membership {
    return (this.changes.at(-1) ?? this.start).membership;
  }

  /** No lower than the index of the entry that set the membership. */
  get membershipIndex(): number {
    return (this.changes.at(-1) ?? this.start).index;
  }

  entryAt(index: number): LogEntry | undefined {
    return index > this.start.index ? this.entries[index - this.start.index - 1] : undefined;
  }

  termAt(index: number): number | undefined {
    return index === this.start.index ? this.start.term : this.entryAt(index)?.term;
  }

  /** For an index up to the last. */
  idAt(index: number): EntryId {
    const start = this.termStarts.findLast((other) => other.index <= index);
    return { index, term: start?.term ?? this.termAt(index) ?? 0, termId: start?.termId ?? 0 };
  }

  get committed(): EntryId {
    return this.idAt(this.commitIndex);
  }

  /**
   * Whether this log certainly does not hold an entry. One leader wrote every entry with a given term id, so two logs
   * that agree on an entry's id agree on all the entries before it (§5.3).
   */
  lacks({ index, term, termId }: EntryId): boolean {
    if (index > this.last.index) return true;
    const own = this.idAt(index);
    return areKnownToDiffer(own.term, term) || areKnownToDiffer(own.termId, termId);
  }

  /** The last index up to the given one that could match a log whose terms go no higher than the given one. */
  lastPossibleMatch({ index, term }: LogPosition): number {
    let candidate = Math.min(index, this.last.index);
    while ((this.termAt(candidate) ?? 0) > term) candidate--;
    return candidate;
  }

  append(entry: LogEntry): void {
    assert(entry.index === this.last.index + 1, 'the log would have a gap');
    if (entry.term !== this.last.term) {
      this.termStarts.push({ index: entry.index, term: entry.term, termId: checksumOf(entry) });
    }
    this.byteTotals.push(this.byteTotalAt(entry.index - 1) + entry.record.length);
    this.entries.push(entry);
    if (entry.kind === 'membership') {
      this.changes.push({ index: entry.index, membership: Membership.decode(entry.payload) });
    }
  }

  /** Takes a leader's entries, dropping our own from the first that disagrees (§5.3). */
  merge(entries: readonly LogEntry[]): void {
    for (const entry of entries) {
      const own = this.entryAt(entry.index);
      if (own?.term === entry.term && checksumOf(own) === checksumOf(entry)) continue;
      if (entry.index <= this.last.index) this.truncateFrom(entry.index);
      this.append(entry);
    }
  }

  commitTo(index: number): void {
    assert(index <= this.last.index, 'cannot commit past the end of the log');
    this.commitIndex = Math.max(this.commitIndex, index);
  }

  /** The entries from an index on, stopping once they reach `bytesMax`. */
  slice(fromIndex: number, bytesMax: number): LogEntry[] {
    const slice: LogEntry[] = [];
    let bytes = 0;
    for (
      let entry = this.entryAt(fromIndex);
      entry && bytes < bytesMax;
      entry = this.entryAt(entry.index + 1)
    ) {
      slice.push(entry);
      bytes += entry.record.length;
    }
    return slice;
  }

  takeUnsaved(): LogEntry[] {
    const unsaved = this.slice(this.firstUnsavedIndex, Infinity);
    this.firstUnsavedIndex = this.last.index + 1;
    return unsaved;
  }

  /** Of the entries that are held after the first index, up to and including the second. */
  bytesBetween(afterIndex: number, throughIndex: number = this.last.index): number {
    return this.byteTotalAt(throughIndex) - this.byteTotalAt(afterIndex);
  }

  startAt(index: number): LogStart {
    if (index === this.start.index) return this.start;
    const entry = this.entryAt(index);
    assert(entry, 'the entry is not in memory');
    const { membership } = this.changes.findLast((change) => change.index <= index) ?? this.start;
    const termStarts = this.termStarts.filter((start) => start.index <= index).slice(-termStartsMax);
    return { index, term: entry.term, timeMs: entry.timeMs, membership, termStarts };
  }

  /** Lets go of the entries up to and including an index. */
  forgetThrough(index: number): void {
    if (index <= this.start.index) return;
    assert(index <= this.commitIndex && index < this.firstUnsavedIndex, 'the entries are still needed');
    const count = index - this.start.index;
    this.startByteTotal = this.byteTotalAt(index);
    this.start = this.startAt(index);
    this.entries = this.entries.slice(count);
    this.byteTotals = this.byteTotals.slice(count);
    this.changes = this.changes.filter((change) => change.index > index);
    this.termStarts = [...this.start.termStarts, ...this.termStarts.filter((start) => start.index > index)];
  }

  private truncateFrom(index: number): void {
    assert(index > this.commitIndex, 'a committed entry would be lost');
    this.entries.length = this.byteTotals.length = index - this.start.index - 1;
    this.changes = this.changes.filter((change) => change.index < index);
    this.termStarts = this.termStarts.filter((start) => start.index < index);
    this.firstUnsavedIndex = Math.min(this.firstUnsavedIndex, index);
  }

  private byteTotalAt(index: number): number {
    if (index <= this.start.index) return this.startByteTotal;
    return this.byteTotals[Math.min(index, this.last.index) - this.start.index - 1] ?? this.startByteTotal;
  }
}

function areKnownToDiffer(a: number, b: number): boolean {
  return a !== 0 && b !== 0 && a !== b;
}
