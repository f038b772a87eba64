import { type Clock, sleep } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { HardState } from '../raft/hard-state.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { ReplicaFacts } from './manifest.js';
import type { PartitionFiles } from './partition-files.js';
import type { SnapshotInfo, SnapshotWriter } from './snapshot-file.js';

const retryDelayMs = 250;
const sealEveryMs = 5_000;
/** A write that takes longer than this is reported as a disk problem. */
const stallMs = 5_000;

export interface StoreEvents {
  /** Called with the error when writes start to fail, and with null when they succeed again. */
  onProblem(problem: string | null): void;
  onSync(durationMs: number): void;
  /**
   * The old files could not be kept for an administrator to inspect. They are replaced even so, because keeping the
   * replica out of its group would be the greater risk.
   */
  onSetAsideFailed(problem: string): void;
}

type Job =
  | { readonly kind: 'save'; hardState: HardState | null; readonly entries: LogEntry[] }
  | { readonly kind: 'restart'; readonly hardState: HardState | null; readonly snapshot: SnapshotInfo | null }
  | { readonly kind: 'compact'; readonly snapshot: SnapshotInfo }
  | { readonly kind: 'seal' | 'setAside' };

interface QueuedJob {
  readonly job: Job;
  readonly onDurable: (() => void)[];
}

/**
 * Queues a partition's writes and runs them in order. Saves that arrive during one sync share the next sync (group
 * commit). A failed write is retried until it succeeds, and no later write is reported as durable meanwhile.
 */
export class PartitionStore {
  private readonly queue: QueuedJob[] = [];
  private running: Promise<void> | null = null;
  private jobStartedAtMs = 0;
  private sealedAtMs: number;
  private failure: string | null = null;
  private isClosing = false;
  private readonly files: PartitionFiles;
  private readonly clock: Clock;
  private readonly events: StoreEvents;

  constructor(files: PartitionFiles, clock: Clock, events: StoreEvents) {
    this.files = files;
    this.clock = clock;
    this.events = events;
    this.sealedAtMs = clock.nowMs();
  }

  /** Why writes are not reaching the disk, or null if the disk is healthy. */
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

  get facts(): ReplicaFacts {
    return this.files.facts;
  }

  newSnapshot(): SnapshotWriter {
    return this.files.newSnapshot();
  }

  /** `hardState` is null if it has not changed. */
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

  /**
   * Keeps a copy of the files for an administrator to inspect, once the writes that are already queued have finished.
   */
  setAside(): void {
    this.enqueue({ kind: 'setAside' }, []);
  }

  /** Replaces the whole log and the hard state in one atomic step. */
  replaceLog(hardState: HardState | null, snapshot: SnapshotInfo | null): void {
    this.enqueue({ kind: 'restart', hardState, snapshot }, []);
  }

  compact(snapshot: SnapshotInfo, onDurable: () => void): void {
    this.enqueue({ kind: 'compact', snapshot }, [onDurable]);
  }

  /**
   * Periodically seals the log, which means saving its length in the manifest. Damage before that length can then never
   * be mistaken for a torn last write. A seal also saves `facts`: what the replica remembers besides Raft's state. Two
   * facts are saved at once, because the next election depends on them: the first commit of a term, and any change in
   * `disputed`, which is set while the replicas' states differ and none has a majority.
   */
  tick(facts: ReplicaFacts): void {
    const before = this.files.facts;
    this.files.facts = facts;
    const isUrgent = facts.committed?.term !== before.committed?.term || facts.disputed !== before.disputed;
    if (!isUrgent && this.clock.nowMs() - this.sealedAtMs < sealEveryMs) return;
    this.sealedAtMs = this.clock.nowMs();
    if (this.queue.some(({ job }) => job.kind === 'seal')) return;
    if (this.needsSeal) this.enqueue({ kind: 'seal' }, []);
  }

  /** Finishes the queued writes, unless the disk fails. */
  async close(): Promise<void> {
    if (this.running || this.needsSeal) this.enqueue({ kind: 'seal' }, []);
    this.isClosing = true;
    await this.running;
    await this.files.closeActiveFile();
  }

  private get needsSeal(): boolean {
    const { hasUnsealedTail, facts, savedFacts } = this.files;
    return hasUnsealedTail || JSON.stringify(facts) !== JSON.stringify(savedFacts);
  }

  private enqueue(job: Job, onDurable: (() => void)[]): void {
    if (this.isClosing) return;
    this.queue.push({ job, onDurable });
    this.running ??= this.drain();
  }

  private async drain(): Promise<void> {
    for (let next = this.queue.shift(); next; next = this.queue.shift()) {
      this.jobStartedAtMs = this.clock.nowMs();
      if (!(await this.runUntilDone(next.job))) break;
      for (const notify of next.onDurable) notify();
      const hasAppended = next.job.kind === 'save' && next.job.entries.length > 0;
      // The mark shows a later recovery that the last append was synced, and so was not torn. A further append shows
      // the same, so no mark is needed if one follows at once. An error is ignored, as the next save will report it.
      if (hasAppended && !this.isAppendNext) await this.files.markSynced().catch(() => undefined);
    }
    this.running = null;
  }

  private get isAppendNext(): boolean {
    const job = this.queue[0]?.job;
    return job?.kind === 'save' && job.entries.length > 0;
  }

  /** Retries the job until it succeeds. Returns false if it gave up because the store is closing. */
  private async runUntilDone(job: Job): Promise<boolean> {
    for (;;) {
      try {
        await this.run(job);
        this.setFailure(null);
        return true;
      } catch (error) {
        this.setFailure(messageOf(error));
        await this.files.makeRoomIfFull(error);
        if (this.isClosing) return false;
        await sleep(this.clock, retryDelayMs);
      }
    }
  }

  private async run(job: Job): Promise<void> {
    switch (job.kind) {
      case 'restart':
        return this.files.replaceLog(job.snapshot, job.hardState);
      case 'compact':
        return this.files.compact(job.snapshot);
      case 'seal':
        return this.files.seal();
      case 'setAside':
        return this.files
          .setAside()
          .catch((error: unknown) => this.events.onSetAsideFailed(messageOf(error)));
      case 'save': {
        // The hard state is saved first, so that the log never holds an entry with a later term than the saved term.
        if (job.hardState) await this.files.saveHardState(job.hardState);
        job.hardState = null;
        if (job.entries.length === 0) return;
        const startedAtMs = this.clock.nowMs();
        await this.files.append(job.entries);
        this.events.onSync(this.clock.nowMs() - startedAtMs);
        // Seal a membership change at once, so that it can never be dropped as a torn write. A member that lost the
        // change would count votes against the wrong set of voters.
        if (job.entries.some(({ kind }) => kind === 'membership')) await this.files.seal();
      }
    }
  }

  private setFailure(failure: string | null): void {
    if (failure === this.failure) return;
    this.failure = failure;
    this.events.onProblem(failure);
  }
}
