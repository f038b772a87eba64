import { messageOf } from '../../base/errors.js';
import type { Mutex } from '../../base/mutex.js';
import type { ExperimentProgress, RoundRecord } from '../../protocol/resources/experiment.js';
import type { ClusterConnections } from '../faults/cluster-connections.js';
import {
  busyRequeueMs,
  type ExperimentOutcome,
  idleRequeueMs,
  outcomeOfWorkload,
  phaseOf,
  planOutcome,
  planRound,
  planWorkloadUpdate,
  requeueAfterMs,
  runningExperiment,
  type RunningExperiment,
} from './experiment-plan.js';
import { specProblem } from './spec-problem.js';
import { isoTime, Timeline } from './timeline.js';
import { declarationsOf, type Experiment, planWorkload, type WorkloadPlan } from './workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from './workload-run.js';

/** What an experiment needs from the place where it runs, which is Kubernetes or `atomix dev`. */
export interface ExperimentEnvironment {
  readonly connections: ClusterConnections;
  readonly partitionCount: number;
  /** Shared by all experiments on a cluster, so that two of them cannot together take down a majority. */
  readonly injectionMutex: Mutex;
  /** Deletes a node's pod. A crash fault has already killed the node's process when this is called. */
  killPod(name: string): Promise<void>;
  /** Does nothing if the workload has already been started. */
  startWorkload(plan: WorkloadPlan): Promise<void>;
  /** Sends the update to the workload, and returns the workload's state. */
  syncWorkload(update: WorkloadUpdate): Promise<WorkloadState>;
  /** Must throw unless the progress is stored where the next reconcile will read it. */
  save(progress: ExperimentProgress): Promise<void>;
  /** Reports a change of a round's state, after the change has been saved. */
  reportRound(record: RoundRecord): Promise<void>;
}

/** An update that reports no faults, and lets the workload go on. It is sent to learn the workload's state. */
const emptyUpdate: WorkloadUpdate = { marks: [], hasForeignFault: false, order: 'continue', doubts: [] };

export function completedProgress(
  progress: ExperimentProgress,
  outcome: ExperimentOutcome,
): ExperimentProgress {
  return { ...progress, ...outcome, phase: 'Completed', completedAt: isoTime(Date.now()) };
}

/**
 * One reconcile of an experiment: it observes the cluster, asks `experiment-plan.ts` what to do, and does that.
 * Everything that it must remember is in the progress that it saves, so the process may die between any two steps.
 */
export class ExperimentReconcile {
  private progress: ExperimentProgress;
  private readonly experiment: Experiment;
  private readonly environment: ExperimentEnvironment;

  constructor(experiment: Experiment, progress: ExperimentProgress, environment: ExperimentEnvironment) {
    this.experiment = experiment;
    this.progress = { ...structuredClone(progress), seed: experiment.seed };
    this.environment = environment;
  }

  /** Returns the milliseconds after which to reconcile again. */
  async advance(): Promise<number> {
    if (this.progress.phase === 'Completed') return idleRequeueMs;
    return this.progress.phase === 'Pending' ? this.reconcilePending() : this.reconcileStarted();
  }

  /** Ends the faults and the workload, and deletes the workload's primitives. Returns false if it must be tried again. */
  async cleanUp(): Promise<boolean> {
    const { connections } = this.environment;
    const failures = await connections.heal([this.experiment.id]);
    if (!this.experiment.spec.workload) return failures.size === 0;
    await this.environment.syncWorkload({ ...emptyUpdate, order: 'abandon' });
    const names = declarationsOf(this.workloadPlan()).map(({ name }) => name);
    const isDeleted = await connections.deletePrimitives(names);
    return isDeleted && failures.size === 0;
  }

  private async reconcilePending(): Promise<number> {
    const { spec } = this.experiment;
    const invalid = specProblem(spec);
    if (invalid !== null)
      return this.complete({ verdict: 'Inconclusive', reason: 'InvalidSpec', message: invalid });
    if (spec.paused) return this.stayPending('Paused', 'It starts when spec.paused is false.');
    const observed = await this.environment.connections.observe();
    const problem = observed.healthProblem();
    if (problem !== null) return this.stayPending('ClusterNotReady', `Waiting for the cluster: ${problem}.`);

    if (spec.workload) {
      const plan = this.workloadPlan();
      for (const declaration of declarationsOf(plan)) await observed.admin.declarePrimitive(declaration);
      await this.environment.startWorkload(plan);
      const state = await this.environment.syncWorkload(emptyUpdate);
      if (state.kind === 'waiting')
        return this.stayPending('WorkloadStarting', `Waiting for the workload. ${state.message}`);
      if (state.kind !== 'running') return this.complete(outcomeOfWorkload(state));
    }
    this.progress.startedAt = isoTime(Date.now());
    return this.reconcileStarted();
  }

  private async reconcileStarted(): Promise<number> {
    const { experiment, environment, progress } = this;
    const { id, spec } = experiment;
    const timeline = new Timeline(id, spec, progress);
    const run = runningExperiment(experiment, timeline, Date.now());
    Object.assign(progress, phaseOf(run));

    // `startRound` moves a round on from `Injecting` before it returns, so these are from an interrupted reconcile.
    for (const record of timeline.activeRounds.filter(({ state }) => state === 'Injecting')) {
      const message = 'The operator was interrupted before it could confirm the fault.';
      await this.failRound(timeline, record, message);
    }
    if (spec.paused) await this.healAll(timeline);

    const observed = await environment.connections.observe();
    const ended = timeline.noteEndedRounds(observed, Date.now());
    const update = planWorkloadUpdate(run, observed, Date.now());
    const workload = spec.workload && (await environment.syncWorkload(update));
    if (workload?.kind === 'running') progress.calls = workload.calls;
    if (workload?.kind === 'waiting') progress.message = `Waiting for the workload. ${workload.message}`;
    // A lost workload has died and will give no verdict, so there is no point in keeping the faults.
    if (workload?.kind === 'lost') await this.healAll(timeline);
    await this.save(timeline, ended);

    const outcome = planOutcome(run, { update, workload, nowMs: Date.now() });
    if (outcome) return this.complete(outcome);
    if (progress.phase === 'Running' && workload?.kind !== 'waiting') {
      if (timeline.dueFaults(Date.now()).length > 0)
        await environment.injectionMutex.runExclusive(() => this.startRound(run));
      await this.save(timeline);
    }
    return requeueAfterMs(run, Date.now());
  }

  private async startRound(run: RunningExperiment): Promise<void> {
    const { timeline } = run;
    const { environment } = this;
    // Another experiment may have injected a fault while this one waited for the mutex, so it observes again.
    const observed = await environment.connections.observe();
    const nowMs = Date.now();
    const { waitingFor, record, injection } = planRound(run, observed, nowMs);
    timeline.noteWaiting(waitingFor);
    if (record === undefined) return;
    timeline.addRound(record, nowMs);
    if (injection === undefined) return this.save(timeline, [record]);

    const { round, durationMs } = injection;
    // The round is saved first, so that a crash here can neither repeat the fault nor leave it without an owner.
    await this.save(timeline);
    try {
      await environment.connections.inject(round.placements);
      // A pod kill gets no `endsAt` yet, because it lasts until the new pod answers.
      if (record.kind === 'podKill')
        await Promise.all(record.members.map((name) => environment.killPod(name)));
      else record.endsAt = isoTime(Date.now() + durationMs);
    } catch (error) {
      return this.failRound(timeline, record, messageOf(error));
    }
    timeline.noteInjected(record);
    await this.save(timeline, [record]);
  }

  private async failRound(timeline: Timeline, record: RoundRecord, message: string): Promise<void> {
    await this.environment.connections.heal([timeline.idOf(record)]);
    timeline.noteFailed(record, message, Date.now());
    await this.save(timeline, [record]);
  }

  /** Ends the faults early, except pod kills, which cannot be undone. The next reconcile retries unreachable nodes. */
  private async healAll(timeline: Timeline): Promise<void> {
    const timed = timeline.activeRounds.filter(
      ({ endsAt }) => endsAt !== undefined && Date.parse(endsAt) > Date.now(),
    );
    if (timed.length === 0) return;
    const failures = await this.environment.connections.heal(timed.map((record) => timeline.idOf(record)));
    if (failures.size > 0) return;
    for (const record of timed) record.endsAt = isoTime(Date.now());
  }

  /** Returns a delay of 0, so that the next reconcile follows at once. */
  private async complete(outcome: ExperimentOutcome): Promise<number> {
    // A clean-up that is incomplete does not hold back the verdict. The caller cleans up again afterwards.
    await this.cleanUp();
    this.progress = completedProgress(this.progress, outcome);
    await this.environment.save(this.progress);
    return 0;
  }

  private async stayPending(reason: string, message: string): Promise<number> {
    await this.environment.save({ ...this.progress, reason, message });
    return reason === 'Paused' ? idleRequeueMs : 3 * busyRequeueMs;
  }

  /** Saves the progress, and then announces the rounds that have changed. */
  private async save({ schedules }: Timeline, changed: readonly RoundRecord[] = []): Promise<void> {
    this.progress.faultsInjected = schedules.reduce((sum, { injected }) => sum + injected, 0);
    await this.environment.save(this.progress);
    for (const record of changed) await this.environment.reportRound(record);
  }

  private workloadPlan(): WorkloadPlan {
    const { connections, partitionCount } = this.environment;
    return planWorkload(this.experiment, connections.members, partitionCount);
  }
}

export function describeRound({ state, description, message, injector }: RoundRecord): string {
  const how = state === 'Active' ? ` (${injector})` : '';
  const verb = state === 'Active' ? 'Injected' : state;
  return `${verb}: ${description}${how}.${message ? ` ${message}` : ''}`;
}
