// The decisions of an experiment's reconcile. They take what was observed and the time, and do no I/O.
import { formatDuration } from '../../base/duration.js';
import { Random } from '../../base/random.js';
import { parseDuration } from '../../protocol/checks.js';
import { isUnderPath } from '../../protocol/faults.js';
import type {
  ExperimentSpec,
  FaultSpec,
  ExperimentProgress,
  RoundRecord,
} from '../../protocol/resources/experiment.js';
import { isDisruptive, type ObservedCluster } from '../faults/observed-cluster.js';
import { decideRound, kindOf, type Round } from './round.js';
import { isoTime, type Timeline } from './timeline.js';
import type { Experiment } from './workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from './workload-run.js';

export const busyRequeueMs = 300;
export const idleRequeueMs = 3_000;
/** How long after the last fault every member has to be healthy again, unless `recoveryWithin` is longer. */
const healthTimeoutMs = 120_000;
/** The time that a workload gets for its final reads and its checks. */
const verdictTimeoutMs = 30 * 60_000;
/** A pod kill crashes the node and then deletes its pod. If no deletion comes, the node restarts after this long. */
const podKillDowntimeMaxMs = 60_000;

export type ExperimentOutcome = Pick<
  ExperimentProgress,
  'verdict' | 'reason' | 'message' | 'proof' | 'calls' | 'longestOutage'
>;

/** What one reconcile knows about an experiment that has started. */
export interface RunningExperiment {
  readonly experiment: Experiment;
  readonly timeline: Timeline;
  /** When `spec.duration` runs out, or Infinity. */
  readonly endMs: number;
  /** Whether the time for faults has ended, so that only recovery and the checks remain. */
  readonly isOver: boolean;
}

export function runningExperiment(
  experiment: Experiment,
  timeline: Timeline,
  nowMs: number,
): RunningExperiment {
  const { duration } = experiment.spec;
  const endMs = timeline.startedAtMs + (duration ? parseDuration(duration) : Infinity);
  return { experiment, timeline, endMs, isOver: duration ? nowMs >= endMs : timeline.isFinished };
}

type PhaseFields = Pick<ExperimentProgress, 'phase' | 'reason' | 'message'>;

export function phaseOf({ experiment, isOver }: RunningExperiment): PhaseFields {
  if (isOver) {
    const message = 'Waiting for recovery, and then for the checks.';
    return { phase: 'Checking', reason: 'Checking', message };
  }
  if (experiment.spec.paused) {
    return { phase: 'Paused', reason: 'Paused', message: 'No fault starts while spec.paused is true.' };
  }
  return { phase: 'Running', reason: 'Running', message: 'The faults follow their schedules.' };
}

/** What to tell the workload: which faults there have been, and whether to finish. */
export function planWorkloadUpdate(
  run: RunningExperiment,
  observed: ObservedCluster,
  nowMs: number,
): WorkloadUpdate {
  const doubts = finalDoubts(run, observed, nowMs);
  return {
    marks: run.timeline.faultMarks(nowMs),
    hasForeignFault: observed.faults.some(
      (fault) => isDisruptive(fault) && !isUnderPath(fault.id, run.experiment.id),
    ),
    order: doubts ? 'finish' : 'continue',
    doubts: doubts ?? [],
  };
}

/** Returns null while the experiment goes on. `workload` is undefined for an experiment that has none. */
export function planOutcome(
  run: RunningExperiment,
  observed: { update: WorkloadUpdate; workload: WorkloadState | undefined; nowMs: number },
): ExperimentOutcome | null {
  const { update, workload, nowMs } = observed;
  if (workload === undefined) return update.order === 'finish' ? outcomeWithoutWorkload(update.doubts) : null;
  if (workload.kind === 'judged' || workload.kind === 'lost') return outcomeOfWorkload(workload);
  const verdictDueMs = faultsEndMs(run) + recoveryTimeoutMs(run.experiment.spec) + verdictTimeoutMs;
  if (!run.isOver || nowMs <= verdictDueMs) return null;
  const detail = workload.kind === 'waiting' ? workload.message : '';
  return outcomeOfWorkload({ kind: 'lost', message: `The workload gave no verdict in time. ${detail}` });
}

export function outcomeOfWorkload(state: Exclude<WorkloadState, { kind: 'running' }>): ExperimentOutcome {
  if (state.kind !== 'judged')
    return { verdict: 'Inconclusive', reason: 'WorkloadLost', message: state.message };
  const { verdict, reason, message, proof, calls, longestOutageMs } = state.judgement;
  const longestOutage = formatDuration(longestOutageMs);
  return { verdict, reason, message, proof: proof.length > 0 ? [...proof] : undefined, calls, longestOutage };
}

export function requeueAfterMs({ experiment, timeline, endMs }: RunningExperiment, nowMs: number): number {
  const isIdle = experiment.spec.paused && timeline.activeRounds.length === 0;
  const nextChangeMs = isIdle ? endMs : Math.min(endMs, timeline.nextChangeMs);
  return Math.max(busyRequeueMs, Math.min(idleRequeueMs, nextChangeMs - nowMs));
}

export interface RoundPlan {
  /** For the position of each fault that is due and cannot start yet, what the fault waits for. */
  readonly waitingFor: ReadonlyMap<number, string>;
  /** The round to add to the timeline, if there is one. */
  readonly record?: RoundRecord;
  /** What to inject for that round. A round that is skipped has nothing. */
  readonly injection?: { readonly round: Round; readonly durationMs: number };
}

/** Chooses at most one round (one injection of a fault), because the next choice must see what this one has done. */
export function planRound(
  { experiment, timeline, endMs }: RunningExperiment,
  observed: ObservedCluster,
  nowMs: number,
): RoundPlan {
  const waitingFor = new Map<number, string>();
  if (nowMs >= endMs) return { waitingFor };
  for (const fault of timeline.dueFaults(nowMs)) {
    const spec = experiment.spec.faults[fault] as FaultSpec;
    const roundKey = { fault, round: (timeline.schedules[fault]?.rounds ?? 0) + 1 };
    const durationMs = spec.podKill
      ? podKillDowntimeMaxMs
      : Math.max(1, Math.min(parseDuration(spec.for), endMs - nowMs));
    const decision = decideRound(spec, {
      id: timeline.idOf(roundKey),
      durationMs,
      allowQuorumLoss: experiment.spec.allowQuorumLoss,
      observed,
      random: randomForRound(experiment.seed, roundKey),
    });
    const start = { ...roundKey, kind: kindOf(spec), startedAt: isoTime(nowMs) };
    if (decision.kind === 'skip') {
      const skipped = { ...start, description: start.kind, members: [], message: decision.why };
      return { waitingFor, record: { ...skipped, state: 'Skipped' } };
    }
    if (decision.kind !== 'inject') {
      waitingFor.set(fault, decision.why);
    } else if (decision.grave && waitingFor.size > 0) {
      // `grave` means disruptive. Such faults start in the order in which they fell due. Otherwise frequent faults
      // could starve a kill.
      waitingFor.set(fault, 'a round that was due earlier');
    } else {
      const { round, grave } = decision;
      const { description, members, injector } = round;
      const record: RoundRecord = { ...start, description, members, injector, grave, state: 'Injecting' };
      return { waitingFor, record, injection: { round, durationMs } };
    }
  }
  return { waitingFor };
}

/** Each round has a generator of its own, so that its choices do not depend on the timing of other rounds. */
function randomForRound(seed: number, { fault, round }: Pick<RoundRecord, 'fault' | 'round'>): Random {
  const faultSeed = new Random(seed).seed() + fault;
  return new Random(new Random(faultSeed).seed() + round);
}

/** Lists what keeps the run from passing. Returns null while faults go on or the cluster still has time to recover. */
function finalDoubts(run: RunningExperiment, observed: ObservedCluster, nowMs: number): string[] | null {
  const { experiment, timeline, isOver } = run;
  if (!isOver || timeline.activeRounds.length > 0) return null;
  const problem = observed.healthProblem();
  if (problem === null) return timeline.describeUninjectedFaults();
  const timeoutMs = recoveryTimeoutMs(experiment.spec);
  if (nowMs < faultsEndMs(run) + timeoutMs) return null;
  const doubt = `${formatDuration(timeoutMs)} after the last fault, ${problem}.`;
  return [doubt, ...timeline.describeUninjectedFaults()];
}

function faultsEndMs({ experiment, timeline, endMs }: RunningExperiment): number {
  return Math.max(timeline.lastEndMs, experiment.spec.duration ? endMs : 0);
}

function recoveryTimeoutMs(spec: ExperimentSpec): number {
  return Math.max(healthTimeoutMs, parseDuration(spec.expect.recoveryWithin));
}

function outcomeWithoutWorkload([doubt]: readonly string[]): ExperimentOutcome {
  if (doubt !== undefined) return { verdict: 'Inconclusive', reason: 'Incomplete', message: doubt };
  const message = 'Every fault took effect, and the cluster is healthy. Add a workload for a verdict.';
  return { verdict: 'Inconclusive', reason: 'NoWorkload', message };
}
