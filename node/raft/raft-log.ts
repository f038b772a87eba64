import assert from 'node:assert';
import type { LogPosition } from '../../protocol/log-position.js';
import { type EntryId, Membership, type TermStart } from '../../protocol/messages.js';
import { checksumOf, type LogEntry } from './log-entry.js';

/**
 * How many term ids a snapshot keeps. The history of a replica that is more terms behind cannot be compared with the
 * leader's, so that replica accepts the leader's snapshot unchecked.
 */
const termStartsMax = 1_000;

/** The state of a log just after one entry. It is all that is needed to go on without the entries up to there. */
export interface LogStart extends LogPosition {
  readonly timeMs: number;
  readonly membership: Membership;
  /** The first entry of each recent term. Replicas use these to compare entries that a snapshot has replaced. */
  readonly termStarts: TermStart[];
}

interface MembershipChange {
  readonly index: number;
  readonly membership: Membership;
}

/** The newest part of a member's log, in memory. It holds the entries after `start`. */
export class RaftLog {
  start: LogStart;
  commitIndex: number;
  private entries: LogEntry[] = [];
  /** Running totals: for each entry, the size of all records up to and including that entry. */
  private byteTotals: number[] = [];
  private startByteTotal = 0;
  private membershipChanges: MembershipChange[] = [];
  private termStarts: TermStart[];
  private firstUnsavedIndex = 0;

  constructor(start: LogStart, savedEntries: readonly LogEntry[] = []) {
    this.start = start;
    this.commitIndex = start.index;
    this.termStarts = [...start.termStarts];
    this.appendSaved(savedEntries);
  }

  get last(): LogPosition & { readonly timeMs: number } {
    return this.entries.at(-1) ?? this.start;
  }

  /** A membership takes effect as soon as it is appended, committed or not (Ongaro's thesis, §4.1). */
  get membership(): Membership {
    return (this.membershipChanges.at(-1) ?? this.start).membership;
  }

  /** The index of the entry that set the membership, or `start.index` if that entry is no longer in memory. */
  get membershipIndex(): number {
    return (this.membershipChanges.at(-1) ?? this.start).index;
  }

  entryAt(index: number): LogEntry | undefined {
    return index > this.start.index ? this.entries[index - this.start.index - 1] : undefined;
  }

  termAt(index: number): number | undefined {
    return index === this.start.index ? this.start.term : this.entryAt(index)?.term;
  }

  /** `index` must not be past the last entry. A term or a term id that is no longer known is given as 0. */
  idAt(index: number): EntryId {
    const start = this.termStarts.findLast((other) => other.index <= index);
    return { index, term: start?.term ?? this.termAt(index) ?? 0, termId: start?.termId ?? 0 };
  }

  /** The id of the last committed entry. It is not a bare index, as `committed` is in etcd/raft. */
  get committed(): EntryId {
    return this.idAt(this.commitIndex);
  }

  /**
   * Whether this log certainly does not hold the entry. A term id is the checksum of a term's first entry. A single
   * leader wrote all entries with a given term id, so two logs that agree on an entry's id also agree on every earlier
   * entry (§5.3).
   */
  lacks({ index, term, termId }: EntryId): boolean {
    if (index > this.last.index) return true;
    const own = this.idAt(index);
    return areKnownToDiffer(own.term, term) || areKnownToDiffer(own.termId, termId);
  }

  /** The highest index up to `index` whose term is at most `term`, like `findConflictByTerm` in etcd/raft. */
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
      this.membershipChanges.push({ index: entry.index, membership: Membership.decode(entry.payload) });
    }
  }

  /** Appends entries that were read from the disk. */
  appendSaved(entries: readonly LogEntry[]): void {
    for (const entry of entries) this.append(entry);
    this.firstUnsavedIndex = this.last.index + 1;
  }

  /** Appends a leader's entries. At the first conflict, this log's entries are dropped from that index on (§5.3). */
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

  /** The entries from `fromIndex` on. The entry that brings their size to `bytesMax` or beyond is the last. */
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

  /** The size of the entries in memory after `afterIndex`, up to and including `throughIndex`. */
  bytesBetween(afterIndex: number, throughIndex: number = this.last.index): number {
    return this.byteTotalAt(throughIndex) - this.byteTotalAt(afterIndex);
  }

  startAt(index: number): LogStart {
    if (index === this.start.index) return this.start;
    const entry = this.entryAt(index);
    assert(entry, 'the entry is not in memory');
    const { membership } = this.membershipChanges.findLast((change) => change.index <= index) ?? this.start;
    const termStarts = this.termStarts.filter((start) => start.index <= index).slice(-termStartsMax);
    return { index, term: entry.term, timeMs: entry.timeMs, membership, termStarts };
  }

  /** Drops the entries up to and including `index` from memory. */
  compactThrough(index: number): void {
    if (index <= this.start.index) return;
    assert(index <= this.commitIndex && index < this.firstUnsavedIndex, 'the entries are still needed');
    const count = index - this.start.index;
    this.startByteTotal = this.byteTotalAt(index);
    this.start = this.startAt(index);
    this.entries = this.entries.slice(count);
    this.byteTotals = this.byteTotals.slice(count);
    this.membershipChanges = this.membershipChanges.filter((change) => change.index > index);
    this.termStarts = [...this.start.termStarts, ...this.termStarts.filter((start) => start.index > index)];
  }

  private truncateFrom(index: number): void {
    assert(index > this.commitIndex, 'a committed entry would be lost');
    this.entries.length = this.byteTotals.length = index - this.start.index - 1;
    this.membershipChanges = this.membershipChanges.filter((change) => change.index < index);
    this.termStarts = this.termStarts.filter((start) => start.index < index);
    this.firstUnsavedIndex = Math.min(this.firstUnsavedIndex, index);
  }

  private byteTotalAt(index: number): number {
    if (index <= this.start.index) return this.startByteTotal;
    return this.byteTotals[Math.min(index, this.last.index) - this.start.index - 1] ?? this.startByteTotal;
  }
}

/** 0 stands for an unknown term or term id, which may equal any other. */
export function areKnownToDiffer(a: number, b: number): boolean {
  return a !== 0 && b !== 0 && a !== b;
}
