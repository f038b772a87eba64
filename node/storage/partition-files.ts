import type { HardState } from '../raft/hard-state.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { Disk, DiskFile } from './disk.js';
import { type ReplicaFacts, filesOf, type Manifest, writeManifest } from './manifest.js';
import type { RecoveredPartition, Segment } from './recovery.js';
import { encodeFrame } from './segment.js';
import { makeRoomIfFull, setPartitionAside } from './set-aside.js';
import { type SnapshotInfo, SnapshotWriter } from './snapshot-file.js';

export interface PartitionFilesOptions {
  readonly disk: Disk;
  readonly folder: string;
  readonly segmentBytes: number;
  readonly random: () => number;
}

/** What the next manifest will describe. */
interface FileLayout {
  readonly hardState: HardState;
  readonly snapshot: SnapshotInfo | null;
  readonly segments: readonly Segment[];
}

/**
 * Writes the files of one partition. Calls must not overlap, and a failed call must be retried before any other. The
 * log is kept in segment files, and each append is one frame (see segment.ts). The manifest is the file that holds the
 * hard state and names the current snapshot and segments.
 */
export class PartitionFiles {
  /** What the replica remembers besides Raft's hard state and log. Saved with the next manifest. */
  facts: ReplicaFacts;
  private layout: FileLayout;
  private savedManifest: Manifest;
  private activeFile: DiskFile | null;
  private lastFileNumber: number;
  private nextSegment: Segment | null = null;
  private readonly options: PartitionFilesOptions;

  constructor(options: PartitionFilesOptions, { manifest, segments, activeFile }: RecoveredPartition) {
    this.options = options;
    this.savedManifest = manifest;
    this.facts = manifest.facts ?? {};
    this.layout = { ...manifest, segments };
    this.activeFile = activeFile;
    this.lastFileNumber = Math.max(0, ...filesOf(manifest).map((name) => Number.parseInt(name, 10)));
  }

  get snapshot(): SnapshotInfo | null {
    return this.layout.snapshot;
  }

  get bytes(): number {
    return this.layout.segments.reduce(
      (sum, segment) => sum + segment.syncedBytes,
      this.snapshot?.bytes ?? 0,
    );
  }

  /** Whether the log has grown past the length that the manifest records. */
  get hasUnsealedTail(): boolean {
    return this.layout.segments.at(-1)?.syncedBytes !== this.savedManifest.segments.at(-1)?.syncedBytes;
  }

  get savedFacts(): ReplicaFacts {
    return this.savedManifest.facts ?? {};
  }

  newSnapshot(): SnapshotWriter {
    return new SnapshotWriter(this.options.disk, this.options.folder, this.nextFileName('snapshot'));
  }

  saveHardState(hardState: HardState): Promise<void> {
    return this.saveLayout({ ...this.layout, hardState });
  }

  /** Records the log's length in the manifest, so that damage to the last frame is not mistaken for a torn write. */
  seal(): Promise<void> {
    return this.saveLayout(this.layout);
  }

  /**
   * Writes an empty frame that marks the last frame as synced. This is a cheap form of `seal` that needs no sync.
   * A power cut may lose the mark, which does no harm.
   */
  async markSynced(): Promise<void> {
    const last = this.layout.segments.at(-1);
    if (last) await this.activeFile?.write(last.syncedBytes, encodeFrame(last.salt, last.syncedBytes, []));
  }

  setAside(): Promise<void> {
    return setPartitionAside(this.options.disk, this.options.folder, this.manifestOf(this.layout));
  }

  makeRoomIfFull(failure: unknown): Promise<void> {
    return makeRoomIfFull(this.options.disk, failure);
  }

  /**
   * Replaces the whole log with a snapshot, or with an empty log if `snapshot` is null. A null `hardState` leaves the
   * hard state unchanged.
   */
  async replaceLog(snapshot: SnapshotInfo | null, hardState: HardState | null): Promise<void> {
    await this.closeActiveFile();
    await this.saveLayout({ hardState: hardState ?? this.layout.hardState, snapshot, segments: [] });
  }

  /** Adopts a snapshot of entries that are already saved, and drops the segments that the snapshot covers. */
  async compact(snapshot: SnapshotInfo): Promise<void> {
    const { segments } = this.layout;
    const firstNeeded = segments.findIndex((segment) => segment.lastIndex > snapshot.index);
    if (firstNeeded === -1) await this.closeActiveFile();
    await this.saveLayout({
      ...this.layout,
      snapshot,
      segments: firstNeeded === -1 ? [] : segments.slice(firstNeeded),
    });
  }

  /** A retry writes the same bytes to the same offset. After a failed sync, syncing again would not be enough. */
  async append(entries: readonly LogEntry[]): Promise<void> {
    const { file, segment } = await this.segmentWithRoom();
    const frame = encodeFrame(segment.salt, segment.syncedBytes, entries);
    await file.write(segment.syncedBytes, frame);
    await file.sync();
    const grown: Segment = {
      ...segment,
      syncedBytes: frame.reduce((sum, part) => sum + part.length, segment.syncedBytes),
      lastIndex: entries.reduce((highest, entry) => Math.max(highest, entry.index), segment.lastIndex),
    };
    this.layout = { ...this.layout, segments: this.layout.segments.with(-1, grown) };
  }

  async closeActiveFile(): Promise<void> {
    const file = this.activeFile;
    this.activeFile = null;
    await file?.close();
  }

  private async segmentWithRoom(): Promise<{ file: DiskFile; segment: Segment }> {
    const { disk, folder, segmentBytes, random } = this.options;
    const last = this.layout.segments.at(-1);
    if (this.activeFile && last && last.syncedBytes < segmentBytes)
      return { file: this.activeFile, segment: last };

    await this.closeActiveFile();
    // A retry reuses `nextSegment`, so that each failed attempt does not leave another file behind.
    const salt = Math.floor(random() * 2 ** 32);
    const segment = (this.nextSegment ??= {
      name: this.nextFileName('log'),
      salt,
      syncedBytes: 0,
      lastIndex: 0,
    });
    const file = await disk.create(`${folder}/${segment.name}`);
    try {
      await file.sync();
      await disk.syncFolder(folder);
      await this.saveLayout({ ...this.layout, segments: [...this.layout.segments, segment] });
    } catch (error) {
      await file.close();
      throw error;
    }
    this.nextSegment = null;
    this.activeFile = file;
    return { file, segment };
  }

  private async saveLayout(layout: FileLayout): Promise<void> {
    const { disk, folder } = this.options;
    const manifest = this.manifestOf(layout);
    await writeManifest(disk, folder, manifest);
    const dropped = filesOf(this.savedManifest).filter((name) => !filesOf(manifest).includes(name));
    this.layout = layout;
    this.savedManifest = manifest;
    // Removing large files is slow, so writes do not wait for it. The next start removes any file that is left over.
    for (const name of dropped) disk.remove(`${folder}/${name}`).catch(() => undefined);
  }

  private manifestOf(layout: FileLayout): Manifest {
    const segments = layout.segments.map(({ name, salt, syncedBytes }) => ({ name, salt, syncedBytes }));
    return { hardState: layout.hardState, snapshot: layout.snapshot, segments, facts: this.facts };
  }

  private nextFileName(extension: string): string {
    return `${String(++this.lastFileNumber).padStart(10, '0')}.${extension}`;
  }
}
