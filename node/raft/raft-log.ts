import assert from 'node:assert';
import { Membership } from '../../protocol/messages.js';
import type { LogEntry, LogPosition } from './log-entry.js';

/** The state of a log just after one entry: all that is needed to go on without the entries up to it. */
export interface LogStart extends LogPosition {
  readonly timeMs: number;
  readonly membership: Membership;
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
  private firstUnsavedIndex: number;

  constructor(start: LogStart, savedEntries: readonly LogEntry[] = []) {
    this.start = start;
    this.commitIndex = start.index;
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

  /** Whether this log agrees with the current leader's at a position. Committed entries always do. */
  matches({ index, term }: LogPosition): boolean {
    return index <= this.commitIndex || this.termAt(index) === term;
  }

  /** The last index up to the given one that could match a log whose terms go no higher than the given one. */
  lastPossibleMatch({ index, term }: LogPosition): number {
    let candidate = Math.min(index, this.last.index);
    while ((this.termAt(candidate) ?? 0) > term) candidate--;
    return candidate;
  }

  append(entry: LogEntry): void {
    assert(entry.index === this.last.index + 1, 'the log would have a gap');
    this.byteTotals.push(this.byteTotalAt(entry.index - 1) + entry.record.length);
    this.entries.push(entry);
    if (entry.kind === 'membership') {
      this.changes.push({ index: entry.index, membership: Membership.decode(entry.payload) });
    }
  }

  /** Takes a leader's entries, dropping our own from the first that disagrees (§5.3). */
  merge(entries: readonly LogEntry[]): void {
    for (const entry of entries) {
      if (this.matches(entry)) continue;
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
    return { index, term: entry.term, timeMs: entry.timeMs, membership };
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
  }

  private truncateFrom(index: number): void {
    assert(index > this.commitIndex, 'a committed entry would be lost');
    this.entries.length = this.byteTotals.length = index - this.start.index - 1;
    this.changes = this.changes.filter((change) => change.index < index);
    this.firstUnsavedIndex = Math.min(this.firstUnsavedIndex, index);
  }

  private byteTotalAt(index: number): number {
    if (index <= this.start.index) return this.startByteTotal;
    return this.byteTotals[Math.min(index, this.last.index) - this.start.index - 1] ?? this.startByteTotal;
  }
}
