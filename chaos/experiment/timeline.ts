// An experiment's schedule and the record of its rounds. A round is one injection of one entry of `spec.faults`. Both
// schedule and record are stored in the experiment's status, so a restarted operator can continue from them.
import { formatDuration } from '../../base/duration.js';
import { parseDuration } from '../../protocol/checks.js';
import { isUnderPath } from '../../protocol/faults.js';
import { limits } from '../../protocol/limits.js';
import type { ExperimentSpec, ExperimentProgress, RoundRecord } from '../../protocol/resources/experiment.js';
import type { ObservedCluster } from '../faults/observed-cluster.js';
import type { FaultMark } from '../workloads/workload.js';

/** A pod kill counts as ended after this long, even if the pod has not come back. */
const podReturnTimeoutMs = 5 * 60_000;

type FaultSchedule = NonNullable<ExperimentProgress['schedule']>[number];

export function isoTime(wallClockMs: number): string {
  return new Date(wallClockMs).toISOString();
}

export class Timeline {
  readonly startedAtMs: number;
  readonly records: RoundRecord[];
  readonly schedules: FaultSchedule[];
  private readonly experimentId: string;
  private readonly spec: ExperimentSpec;

  /** The timeline changes `progress` in place. */
  constructor(experimentId: string, spec: ExperimentSpec, progress: ExperimentProgress) {
    this.startedAtMs = Date.parse(progress.startedAt ?? '');
    this.experimentId = experimentId;
    this.spec = spec;
    this.records = progress.timeline ??= [];
    this.schedules = progress.schedule ??= spec.faults.map(({ after }) => ({
      rounds: 0,
      injected: 0,
      dueAt: isoTime(this.startedAtMs + parseDuration(after)),
    }));
  }

  get activeRounds(): RoundRecord[] {
    return this.records.filter(({ state }) => state === 'Injecting' || state === 'Active');
  }

  /** Whether every round has ended and no further round is scheduled. */
  get isFinished(): boolean {
    return this.activeRounds.length === 0 && this.schedules.every(({ dueAt }) => dueAt === undefined);
  }

  /** The latest end time of the rounds so far. A round that has no end time counts with its start time. */
  get lastEndMs(): number {
    return Math.max(0, ...this.records.map(({ startedAt, endsAt }) => Date.parse(endsAt ?? startedAt)));
  }

  /** When the cluster must next be observed. It is 0, meaning now, until every round has ended and recovered. */
  get nextChangeMs(): number {
    const isAwaitingRecovery = this.records.some(
      ({ state, recoveredAfter }) => state === 'Ended' && !recoveredAfter,
    );
    if (isAwaitingRecovery || this.activeRounds.length > 0) return 0;
    return Math.min(...this.schedules.map(({ dueAt }) => (dueAt ? Date.parse(dueAt) : Infinity)));
  }

  idOf({ fault, round }: Pick<RoundRecord, 'fault' | 'round'>): string {
    return `${this.experimentId}/${fault}/${round}`;
  }

  /** The positions in `spec.faults` of the faults that are due and have no active round, the most overdue first. */
  dueFaults(nowMs: number): number[] {
    const dueMs = (position: number): number => Date.parse(this.schedules[position]?.dueAt ?? '');
    const active = new Set(this.activeRounds.map(({ fault }) => fault));
    const due = [...this.schedules.keys()].filter((fault) => dueMs(fault) <= nowMs && !active.has(fault));
    return due.sort((a, b) => dueMs(a) - dueMs(b));
  }

  /** Records a round and schedules the fault's next round from now, so missed rounds are not made up for. */
  addRound(record: RoundRecord, nowMs: number): void {
    const every = this.spec.faults[record.fault]?.every;
    const dueAt = every === undefined ? undefined : isoTime(nowMs + parseDuration(every));
    const injected = this.schedules[record.fault]?.injected ?? 0;
    this.schedules[record.fault] = { rounds: record.round, injected, dueAt };
    this.records.push(record);
    if (this.records.length <= limits.experimentTimeline) return;
    const oldestInactive = this.records.findIndex((old) => !this.activeRounds.includes(old));
    this.records.splice(oldestInactive, 1);
  }

  noteWaiting(waitingFor: ReadonlyMap<number, string>): void {
    for (const [fault, schedule] of this.schedules.entries()) {
      if (waitingFor.has(fault)) schedule.waitingFor = waitingFor.get(fault);
    }
  }

  noteInjected(record: RoundRecord): void {
    record.state = 'Active';
    const schedule = this.schedules[record.fault];
    if (schedule) schedule.injected++;
  }

  noteFailed(record: RoundRecord, message: string, nowMs: number): void {
    record.state = 'Failed';
    record.endsAt = isoTime(nowMs);
    record.message = message;
  }

  /** Records which rounds have ended and which have recovered. Returns the rounds that have just ended. */
  noteEndedRounds(observed: ObservedCluster, nowMs: number): RoundRecord[] {
    const ended = this.activeRounds.filter(
      (record) => record.state === 'Active' && this.hasEnded(record, observed, nowMs),
    );
    for (const record of ended) {
      record.state = 'Ended';
      record.endsAt ??= isoTime(nowMs);
    }
    if (observed.healthProblem() !== null) return ended;
    for (const record of this.records.filter(({ state }) => state === 'Ended')) {
      record.recoveredAfter ??= formatDuration(Math.max(0, nowMs - Date.parse(record.endsAt ?? '')));
    }
    return ended;
  }

  /** The rounds to record in the history. Failed rounds are included, as they may have hit some targets briefly. */
  faultMarks(nowMs: number): FaultMark[] {
    const happened = this.records.filter(({ state }) => state !== 'Skipped' && state !== 'Injecting');
    return happened.map((record) => ({
      id: `${record.fault}/${record.round}`,
      description: record.state === 'Failed' ? `${record.description} (unconfirmed)` : record.description,
      // `grave` is the status's name for a disruptive round, which can keep a member out of a majority.
      isMild: !record.grave,
      beganMsAgo: nowMs - Date.parse(record.startedAt),
      endedMsAgo: record.state === 'Active' ? null : nowMs - Date.parse(record.endsAt ?? ''),
    }));
  }

  /** For each fault that never took effect, a sentence that says why. */
  describeUninjectedFaults(): string[] {
    return this.schedules.flatMap(({ injected, waitingFor }, position) => {
      const last = this.records.findLast(({ fault }) => fault === position);
      const why = last?.message ?? (waitingFor ? `It waited for ${waitingFor}.` : 'Its turn did not come.');
      return injected > 0 ? [] : `spec.faults.${position} never took effect. ${why}`;
    });
  }

  private hasEnded(record: RoundRecord, observed: ObservedCluster, nowMs: number): boolean {
    if (observed.faults.some(({ id }) => isUnderPath(id, this.idOf(record)))) return false;
    if (record.endsAt !== undefined) return nowMs >= Date.parse(record.endsAt);
    // Only a pod kill has no `endsAt`. It ends when its members answer again, or have left the cluster.
    if (nowMs > Date.parse(record.startedAt) + podReturnTimeoutMs) return true;
    return record.members.every((name) => observed.isAnswering(name) || !observed.names.includes(name));
  }
}
