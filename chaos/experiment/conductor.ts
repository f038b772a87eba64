import { formatDuration, parseDuration } from '../../protocol/duration.js';
import { isUnder } from '../../protocol/faults.js';
import type { Progress, RoundRecord } from '../../protocol/resources/experiment.js';
import { isGrave, type Scene } from '../faults/scene.js';
import { Nemesis } from './nemesis.js';
import { specProblem } from './spec-problem.js';
import type { Stage } from './stage.js';
import { isoTime, Timeline } from './timeline.js';
import { declarationsOf, type Experiment, planWorkload, type WorkloadPlan } from './workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from './workload-run.js';

const busyPassMs = 300;
const idlePassMs = 3_000;
/** How long after the last fault every member has to be healthy again, unless `recoveryWithin` is longer. */
const healthWithinMs = 120_000;

/** For the last reads and the checks. A workload that is not told to finish does so by itself before this. */
const verdictWithinMs = 30 * 60_000;

const noNews: WorkloadUpdate = { marks: [], hasForeignFault: false, order: 'continue', doubts: [] };

export const newProgress: Progress = { phase: 'Pending', reason: 'Starting', message: '' };

type Outcome = Pick<Progress, 'verdict' | 'reason' | 'message' | 'proof' | 'calls' | 'longestOutage'>;

export function completed(progress: Progress, outcome: Outcome): Progress {
  return { ...progress, ...outcome, phase: 'Completed', completedAt: isoTime(Date.now()) };
}

/** One pass over an experiment. All that it remembers is in the progress that it saves, so it may stop anywhere. */
export class Conductor {
  private progress: Progress;
  private readonly experiment: Experiment;
  private readonly stage: Stage;

  constructor(experiment: Experiment, progress: Progress, stage: Stage) {
    this.experiment = experiment;
    this.progress = { ...structuredClone(progress), seed: experiment.seed };
    this.stage = stage;
  }

  /** Returns how soon to make the next pass. */
  async advance(): Promise<number> {
    if (this.progress.phase === 'Completed') return idlePassMs;
    return this.progress.phase === 'Pending' ? this.begin() : this.proceed();
  }

  /** Ends its faults and its workload, and deletes its primitives. False if some of that has to be tried again. */
  async cleanUp(): Promise<boolean> {
    const { arena } = this.stage;
    const failures = await arena.lift([this.experiment.id]);
    if (!this.experiment.spec.workload) return failures.size === 0;
    await this.stage.syncWorkload({ ...noNews, order: 'abandon' });
    const isDeleted = await arena.deletePrimitives(declarationsOf(this.plan()).map(({ name }) => name));
    return isDeleted && failures.size === 0;
  }

  private async begin(): Promise<number> {
    const { spec } = this.experiment;
    const invalid = specProblem(spec);
    if (invalid !== null)
      return this.complete({ verdict: 'Inconclusive', reason: 'InvalidSpec', message: invalid });
    if (spec.paused) return this.wait('Paused', 'It starts when spec.paused is false.');
    const scene = await this.stage.arena.look();
    const problem = scene.healthProblem();
    if (problem !== null) return this.wait('ClusterNotReady', `Waiting for the cluster: ${problem}.`);

    if (spec.workload) {
      const plan = this.plan();
      for (const declaration of declarationsOf(plan)) await scene.admin.declarePrimitive(declaration);
      await this.stage.startWorkload(plan);
      const state = await this.stage.syncWorkload(noNews);
      if (state.kind === 'waiting')
        return this.wait('WorkloadStarting', `Waiting for the workload. ${state.message}`);
      if (state.kind !== 'running') return this.conclude(state);
    }
    this.progress.startedAt = isoTime(Date.now());
    return this.proceed();
  }

  private async proceed(): Promise<number> {
    const { experiment, stage, progress } = this;
    const { id, spec } = experiment;
    const timeline = new Timeline(id, spec, progress);
    const commit = (news: readonly RoundRecord[]): Promise<void> => this.commit(timeline, news);
    const nemesis = new Nemesis({ experiment, stage, timeline, commit });
    const endMs =
      Date.parse(progress.startedAt ?? '') + (spec.duration ? parseDuration(spec.duration) : Infinity);
    const isOver = Date.now() >= endMs || (!spec.duration && timeline.isSpent);
    Object.assign(progress, phaseOf(isOver, spec.paused));

    await nemesis.dropUnconfirmed();
    if (spec.paused) await nemesis.liftAll();
    const scene = await stage.arena.look();
    const ended = timeline.settle(scene, Date.now());
    const sinceOverMs = Date.now() - Math.max(timeline.lastEndMs, spec.duration ? endMs : 0);
    const doubts = isOver ? this.finalDoubts(timeline, scene, sinceOverMs) : null;
    const state = spec.workload && (await this.tellWorkload(timeline, scene, doubts));
    if (state?.kind === 'running') progress.calls = state.calls;
    if (state?.kind === 'waiting') progress.message = `Waiting for the workload. ${state.message}`;
    if (state?.kind === 'lost') await nemesis.liftAll();
    await commit(ended);

    if (state?.kind === 'judged' || state?.kind === 'lost') return this.conclude(state);
    if (state && isOver && sinceOverMs > this.patienceMs + verdictWithinMs) {
      return this.conclude({
        kind: 'lost',
        message: `The workload gave no verdict in time. ${'message' in state ? state.message : ''}`,
      });
    }
    if (!state && doubts) {
      const message =
        doubts[0] ?? 'Every fault took effect, and the cluster is healthy. Add a workload for a verdict.';
      return this.complete({
        verdict: 'Inconclusive',
        reason: doubts[0] ? 'Incomplete' : 'NoWorkload',
        message,
      });
    }
    if (progress.phase === 'Running' && state?.kind !== 'waiting') {
      await nemesis.strike(endMs);
      await commit([]);
    }
    const nextMs =
      spec.paused && timeline.inForce.length === 0 ? endMs : Math.min(endMs, timeline.nextChangeMs);
    return Math.max(busyPassMs, Math.min(idlePassMs, nextMs - Date.now()));
  }

  /** What keeps the run from passing, or null while the cluster is still given time to recover. */
  private finalDoubts(timeline: Timeline, scene: Scene, sinceOverMs: number): string[] | null {
    if (timeline.inForce.length > 0) return null;
    const problem = scene.healthProblem();
    if (problem === null) return timeline.unused();
    if (sinceOverMs < this.patienceMs) return null;
    return [`${formatDuration(this.patienceMs)} after the last fault, ${problem}.`, ...timeline.unused()];
  }

  private get patienceMs(): number {
    return Math.max(healthWithinMs, parseDuration(this.experiment.spec.expect.recoveryWithin));
  }

  private tellWorkload(timeline: Timeline, scene: Scene, doubts: string[] | null): Promise<WorkloadState> {
    return this.stage.syncWorkload({
      marks: timeline.marks(Date.now()),
      hasForeignFault: scene.faults.some((fault) => isGrave(fault) && !isUnder(fault.id, this.experiment.id)),
      order: doubts ? 'finish' : 'continue',
      doubts: doubts ?? [],
    });
  }

  private conclude(state: Exclude<WorkloadState, { kind: 'running' }>): Promise<number> {
    if (state.kind !== 'judged') {
      return this.complete({ verdict: 'Inconclusive', reason: 'WorkloadLost', message: state.message });
    }
    const { verdict, reason, message, proof, calls, longestOutageMs } = state.judgement;
    const longestOutage = formatDuration(longestOutageMs);
    return this.complete({
      verdict,
      reason,
      message,
      proof: proof.length > 0 ? [...proof] : undefined,
      calls,
      longestOutage,
    });
  }

  private async complete(outcome: Outcome): Promise<number> {
    await this.cleanUp();
    this.progress = completed(this.progress, outcome);
    await this.stage.save(this.progress);
    return 0;
  }

  private async wait(reason: string, message: string): Promise<number> {
    await this.stage.save({ ...this.progress, reason, message });
    return reason === 'Paused' ? idlePassMs : 3 * busyPassMs;
  }

  private async commit({ slots }: Timeline, news: readonly RoundRecord[]): Promise<void> {
    this.progress.faultsInjected = slots.reduce((sum, { injected }) => sum + injected, 0);
    await this.stage.save(this.progress);
    for (const record of news) await this.stage.announce(record);
  }

  private plan(): WorkloadPlan {
    return planWorkload(this.experiment, this.stage.arena.members, this.stage.partitionCount);
  }
}

function phaseOf(isOver: boolean, isPaused: boolean): Pick<Progress, 'phase' | 'reason' | 'message'> {
  if (isOver)
    return {
      phase: 'Checking',
      reason: 'Checking',
      message: 'Waiting for recovery, and then for the checks.',
    };
  if (isPaused)
    return { phase: 'Paused', reason: 'Paused', message: 'No fault starts while spec.paused is true.' };
  return { phase: 'Running', reason: 'Running', message: 'The faults follow their schedules.' };
}

export function describeRound({ state, description, message, injector }: RoundRecord): string {
  const how = state === 'Active' ? ` (${injector})` : '';
  const verb = {
    Injecting: 'Injecting',
    Active: 'Injected',
    Ended: 'Ended',
    Failed: 'Failed',
    Skipped: 'Skipped',
  }[state];
  return `${verb}: ${description}${how}.${message ? ` ${message}` : ''}`;
}
