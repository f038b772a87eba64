import type { HardState } from '../raft/hard-state.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { Disk, DiskFile } from './disk.js';
import { type CopyFacts, filesOf, type Manifest, writeManifest } from './manifest.js';
import type { Recovered, Segment } from './recovery.js';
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
interface Shape {
  readonly hardState: HardState;
  readonly snapshot: SnapshotInfo | null;
  readonly segments: readonly Segment[];
}

/** Writes the files of one partition. Calls must not overlap, and a failed call must be retried before any other. */
export class PartitionFiles {
  /** Saved with the next manifest. */
  facts: CopyFacts;
  private shape: Shape;
  private saved: Manifest;
  private activeFile: DiskFile | null;
  private lastFileNumber: number;
  private nextSegment: Segment | null = null;
  private readonly options: PartitionFilesOptions;

  constructor(options: PartitionFilesOptions, { manifest, segments, activeFile }: Recovered) {
    this.options = options;
    this.saved = manifest;
    this.facts = manifest.facts ?? {};
    this.shape = { ...manifest, segments };
    this.activeFile = activeFile;
    this.lastFileNumber = Math.max(0, ...filesOf(manifest).map((name) => Number.parseInt(name, 10)));
  }

  get snapshot(): SnapshotInfo | null {
    return this.shape.snapshot;
  }

  get bytes(): number {
    return this.shape.segments.reduce((sum, segment) => sum + segment.syncedBytes, this.snapshot?.bytes ?? 0);
  }

  /** Whether the log has grown past the length that the manifest records. */
  get hasUnsealedTail(): boolean {
    return this.shape.segments.at(-1)?.syncedBytes !== this.saved.segments.at(-1)?.syncedBytes;
  }

  get savedFacts(): CopyFacts {
    return this.saved.facts ?? {};
  }

  newSnapshot(): SnapshotWriter {
    return new SnapshotWriter(this.options.disk, this.options.folder, this.newName('snapshot'));
  }

  saveHardState(hardState: HardState): Promise<void> {
    return this.reshape({ ...this.shape, hardState });
  }

  /** Records the log's length in the manifest, so that damage to the last frame is not mistaken for a torn write. */
  seal(): Promise<void> {
    return this.reshape(this.shape);
  }

  /**
   * Writes an empty frame that marks the last frame as synced. This is a cheap form of `seal` that needs no sync.
   * A power cut may lose the mark, which does no harm.
   */
  async markSynced(): Promise<void> {
    const last = this.shape.segments.at(-1);
    if (last) await this.activeFile?.write(last.syncedBytes, encodeFrame(last.salt, last.syncedBytes, []));
  }

  setAside(): Promise<void> {
    return setPartitionAside(this.options.disk, this.options.folder, this.manifestOf(this.shape));
  }

  makeRoomIfFull(failure: unknown): Promise<void> {
    return makeRoomIfFull(this.options.disk, failure);
  }

  /** Replaces the whole log with a snapshot, or with an empty log if `snapshot` is null. */
  async restart(snapshot: SnapshotInfo | null, hardState: HardState | null): Promise<void> {
    await this.closeActiveFile();
    await this.reshape({ hardState: hardState ?? this.shape.hardState, snapshot, segments: [] });
  }

  /** Adopts a snapshot of entries that are already saved, and drops the segments that the snapshot covers. */
  async compact(snapshot: SnapshotInfo): Promise<void> {
    const { segments } = this.shape;
    const firstNeeded = segments.findIndex((segment) => segment.lastIndex > snapshot.index);
    if (firstNeeded === -1) await this.closeActiveFile();
    await this.reshape({
      ...this.shape,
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
    this.shape = { ...this.shape, segments: this.shape.segments.with(-1, grown) };
  }

  async closeActiveFile(): Promise<void> {
    const file = this.activeFile;
    this.activeFile = null;
    await file?.close();
  }

  private async segmentWithRoom(): Promise<{ file: DiskFile; segment: Segment }> {
    const { disk, folder, segmentBytes, random } = this.options;
    const last = this.shape.segments.at(-1);
    if (this.activeFile && last && last.syncedBytes < segmentBytes)
      return { file: this.activeFile, segment: last };

    await this.closeActiveFile();
    // A retry reuses `nextSegment`, so that each failed attempt does not leave another file behind.
    const salt = Math.floor(random() * 2 ** 32);
    const segment = (this.nextSegment ??= { name: this.newName('log'), salt, syncedBytes: 0, lastIndex: 0 });
    const file = await disk.create(`${folder}/${segment.name}`);
    try {
      await file.sync();
      await disk.syncFolder(folder);
      await this.reshape({ ...this.shape, segments: [...this.shape.segments, segment] });
    } catch (error) {
      await file.close();
      throw error;
    }
    this.nextSegment = null;
    this.activeFile = file;
    return { file, segment };
  }

  private async reshape(shape: Shape): Promise<void> {
    const { disk, folder } = this.options;
    const manifest = this.manifestOf(shape);
    await writeManifest(disk, folder, manifest);
    const dropped = filesOf(this.saved).filter((name) => !filesOf(manifest).includes(name));
    this.shape = shape;
    this.saved = manifest;
    // Removing large files is slow, so writes do not wait for it. The next start removes any file that is left over.
    for (const name of dropped) disk.remove(`${folder}/${name}`).catch(() => undefined);
  }

  private manifestOf(shape: Shape): Manifest {
    const segments = shape.segments.map(({ name, salt, syncedBytes }) => ({ name, salt, syncedBytes }));
    return { hardState: shape.hardState, snapshot: shape.snapshot, segments, facts: this.facts };
  }

  private newName(extension: string): string {
    return `${String(++this.lastFileNumber).padStart(10, '0')}.${extension}`;
  }
}
