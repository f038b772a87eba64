import { type Clock, sleep } from '../../client/clock.js';
import { messageOf } from '../../protocol/errors.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { HardState } from '../raft/raft.js';
import type { PartitionFiles } from './partition-files.js';
import type { SnapshotInfo, SnapshotWriter } from './snapshot-file.js';

const retryDelayMs = 250;
const sealEveryMs = 5_000;
/** A write that takes longer counts as a failing disk. */
const stallMs = 5_000;

export interface StoreEvents {
  onProblem(problem: string | null): void;
  onSync(durationMs: number): void;
}

type Job =
  | { readonly kind: 'save'; hardState: HardState | null; readonly entries: LogEntry[] }
  | { readonly kind: 'restart'; readonly hardState: HardState | null; readonly snapshot: SnapshotInfo | null }
  | { readonly kind: 'compact'; readonly snapshot: SnapshotInfo }
  | { readonly kind: 'seal' };

interface QueuedJob {
  readonly job: Job;
  readonly onDurable: (() => void)[];
}

/**
 * Writes a partition's changes in order. Saves that arrive during one sync share the next (group commit).
 * A write that fails is repeated until it works, and nothing after it is reported as durable meanwhile.
 */
export class PartitionStore {
  private readonly queue: QueuedJob[] = [];
  private running: Promise<void> | null = null;
  private jobStartedAtMs = 0;
  private sealedAtMs: number;
  private failure: string | null = null;
  private closing = false;
  private readonly files: PartitionFiles;
  private readonly clock: Clock;
  private readonly events: StoreEvents;

  constructor(files: PartitionFiles, clock: Clock, events: StoreEvents) {
    this.files = files;
    this.clock = clock;
    this.events = events;
    this.sealedAtMs = clock.nowMs();
  }

  /** Why writes are not reaching the disk, if they are not. */
  get problem(): string | null {
    const isStalled = this.running !== null && this.clock.nowMs() - this.jobStartedAtMs > stallMs;
    return this.failure ?? (isStalled ? `a write has taken more than ${stallMs} ms` : null);
  }

  get snapshot(): SnapshotInfo | null {
    return this.files.snapshot;
  }

  get bytes(): number {
    return this.files.bytes;
  }

  newSnapshot(): SnapshotWriter {
    return this.files.newSnapshot();
  }

  save(hardState: HardState | null, entries: readonly LogEntry[], onDurable: () => void): void {
    const waiting = this.queue.at(-1);
    if (waiting?.job.kind === 'save') {
      waiting.job.hardState = hardState ?? waiting.job.hardState;
      for (const entry of entries) waiting.job.entries.push(entry);
      waiting.onDurable.push(onDurable);
    } else {
      this.enqueue({ kind: 'save', hardState, entries: [...entries] }, [onDurable]);
    }
  }

  /** Replaces the whole log, and the hard state in the same step. */
  restart(hardState: HardState | null, snapshot: SnapshotInfo | null): void {
    this.enqueue({ kind: 'restart', hardState, snapshot }, []);
  }

  compact(snapshot: SnapshotInfo, onDurable: () => void): void {
    this.enqueue({ kind: 'compact', snapshot }, [onDurable]);
  }

  tick(): void {
    if (this.clock.nowMs() - this.sealedAtMs < sealEveryMs) return;
    this.sealedAtMs = this.clock.nowMs();
    if (this.queue.some(({ job }) => job.kind === 'seal')) return;
    if (this.files.hasUnsealedTail) this.enqueue({ kind: 'seal' }, []);
  }

  /** Finishes what is queued, unless the disk fails. */
  async close(): Promise<void> {
    if (this.running || this.files.hasUnsealedTail) this.enqueue({ kind: 'seal' }, []);
    this.closing = true;
    await this.running;
    await this.files.closeActiveFile();
  }

  private enqueue(job: Job, onDurable: (() => void)[]): void {
    if (this.closing) return;
    this.queue.push({ job, onDurable });
    this.running ??= this.drain();
  }

  private async drain(): Promise<void> {
    for (let next = this.queue.shift(); next; next = this.queue.shift()) {
      this.jobStartedAtMs = this.clock.nowMs();
      if (!(await this.runUntilDone(next.job))) break;
      for (const notify of next.onDurable) notify();
    }
    this.running = null;
  }

  /** False if it gave up because the store is closing. */
  private async runUntilDone(job: Job): Promise<boolean> {
    for (;;) {
      try {
        await this.run(job);
        this.setFailure(null);
        return true;
      } catch (error) {
        this.setFailure(messageOf(error));
        if (this.closing) return false;
        await sleep(this.clock, retryDelayMs);
      }
    }
  }

  private async run(job: Job): Promise<void> {
    switch (job.kind) {
      case 'restart':
        return this.files.restart(job.snapshot, job.hardState);
      case 'compact':
        return this.files.compact(job.snapshot);
      case 'seal':
        return this.files.seal();
      case 'save': {
        // The term goes first, so that the log never holds an entry from a later one.
        if (job.hardState) await this.files.saveHardState(job.hardState);
        job.hardState = null;
        if (job.entries.length === 0) return;
        const startedAtMs = this.clock.nowMs();
        await this.files.append(job.entries);
        this.events.onSync(this.clock.nowMs() - startedAtMs);
      }
    }
  }

  private setFailure(failure: string | null): void {
    if (failure === this.failure) return;
    this.failure = failure;
    this.events.onProblem(failure);
  }
}
