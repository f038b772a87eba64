import type { TermStart } from '../../protocol/messages.js';
import { checksumOf, type LogEntry } from '../raft/log-entry.js';
import type { Disk } from './disk.js';
import { DamageError } from './format.js';
import { parseSegment, type SegmentContents, type SegmentInfo } from './segment.js';

interface ScannedSegment {
  readonly path: string;
  readonly info: SegmentInfo;
  /** The lowest index among the segment's records. */
  readonly firstIndex: number;
}

/**
 * The entries after a snapshot, as the segment files hold them. The log can be large, so this class keeps none of
 * it in memory: `scan` checks each segment, and `read` then reads the segments again.
 *
 * Segments are never truncated. Instead, a record (an encoded entry) replaces any earlier records from its index on.
 */
export class StoredLog {
  lastIndex: number;
  /** The first entry after the snapshot, and the first entry of each later term. */
  termStarts: TermStart[] = [];
  private readonly segments: ScannedSegment[] = [];
  private readonly disk: Disk;
  private readonly snapshotIndex: number;

  constructor(disk: Disk, snapshotIndex: number) {
    this.disk = disk;
    this.snapshotIndex = this.lastIndex = snapshotIndex;
  }

  /** Checks the next segment, and adds it to the log. */
  async scan(path: string, info: SegmentInfo): Promise<{ bytes: Buffer; contents: SegmentContents }> {
    const { bytes, contents } = await this.parse(path, info);
    let firstIndex = Infinity;
    for (const entry of contents.entries) {
      const { index, term } = entry;
      if (index > this.lastIndex + 1) throw new DamageError(path, `entries before ${index} are missing`);
      if (index <= this.lastIndex) this.termStarts = this.termStarts.filter((start) => start.index < index);
      firstIndex = Math.min(firstIndex, index);
      this.lastIndex = Math.max(index, this.snapshotIndex);
      if (index > this.snapshotIndex && term !== this.termStarts.at(-1)?.term)
        this.termStarts.push({ index, term, termId: checksumOf(entry) });
    }
    // Treat every frame (the entries of one write) that this scan has read as synced. If `read` later finds less, it
    // then reports damage, instead of taking the loss for a torn write and dropping the entries.
    this.segments.push({ path, info: { ...info, syncedBytes: contents.lastFrame.end }, firstIndex });
    return { bytes, contents };
  }

  /** Yields the entries in order, one segment at a time. */
  async *read(): AsyncGenerator<LogEntry[]> {
    for (const [position, { path, info }] of this.segments.entries()) {
      const later = this.segments.slice(position + 1);
      let replacedFromIndex = Math.min(...later.map(({ firstIndex }) => firstIndex));
      const { contents } = await this.parse(path, info);
      const entries: LogEntry[] = [];
      // Going backwards, a record survives only if every later record has a higher index.
      for (const entry of contents.entries.toReversed()) {
        if (entry.index >= replacedFromIndex) continue;
        replacedFromIndex = entry.index;
        if (entry.index > this.snapshotIndex) entries.push(entry);
      }
      yield entries.reverse();
    }
  }

  private async parse(
    path: string,
    info: SegmentInfo,
  ): Promise<{ bytes: Buffer; contents: SegmentContents }> {
    const bytes = await this.disk.readFile(path);
    if (bytes === null) throw new DamageError(path, 'it is missing');
    return { bytes, contents: parseSegment(path, info, bytes) };
  }
}
