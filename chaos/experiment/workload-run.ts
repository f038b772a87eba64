import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { limits } from '../../protocol/limits.js';
import type { CallCounts, Judgement } from '../checkers/judge.js';
import { judgeFolder } from '../report/results.js';
import { workloadsByKind } from '../workloads/workloads-by-kind.js';
import { type FaultMark, type Route, Workload, type WorkloadOptions } from '../workloads/workload.js';
import type { WorkloadPlan } from './workload-plan.js';

const openRetryMs = 1_000;
/** How long the workload runs before faults may begin, so that the report starts with an undisturbed cluster. */
const warmUpMs = 2_000;
/** How often the call counts are refreshed. Each change costs a write of the resource's status. */
const countIntervalMs = 5_000;
/** How long past its duration a workload keeps running if it is never told to finish. */
const overtimeMs = 15 * 60_000;

/** What the experiment's reconcile sends to the workload. */
export interface WorkloadUpdate {
  /** When each of the experiment's faults began and ended, for the workload to record in the history. */
  readonly marks: readonly FaultMark[];
  /** Whether a disruptive fault from outside this experiment is active. Such a fault excuses an outage too. */
  readonly hasForeignFault: boolean;
  /** `finish` means that every fault has ended. `abandon` means that no verdict is wanted. */
  readonly order: 'continue' | 'finish' | 'abandon';
  /** Reasons why the run must not pass. They go into the history's last line when the order is `finish`. */
  readonly doubts: readonly string[];
}

/** `waiting` may still turn into `running`. `lost` is final: the workload will never give a verdict. */
export type WorkloadState =
  | { readonly kind: 'waiting' | 'lost'; readonly message: string }
  | { readonly kind: 'running'; readonly calls: CallCounts }
  | { readonly kind: 'judged'; readonly judgement: Judgement };

export type WorkloadEnvironment = Pick<WorkloadOptions, 'folder' | 'clientTls' | 'adminTls'>;

/** Runs an experiment's workload from its start to its verdict, either in a pod or inside `atomix dev`. */
export class WorkloadRun {
  /** Never rejects. */
  readonly ended: Promise<void>;
  state: WorkloadState = { kind: 'waiting', message: 'It is connecting.' };
  private workload: Workload | null = null;
  private doubts: readonly string[] = ['The operator did not end the run, so faults may be missing from it.'];
  private foreignFaults = { count: 0, isActive: false };
  private readonly finishing = new AbortController();
  private isAbandoned = false;

  constructor(plan: WorkloadPlan, environment: WorkloadEnvironment) {
    this.ended = this.run(plan, environment).catch((error: unknown) => {
      this.state = { kind: 'lost', message: `The workload failed: ${messageOf(error)}` };
    });
  }

  /** Takes an update from the experiment's reconcile, and returns the state for the reconcile to act on. */
  sync({ marks, hasForeignFault, order, doubts }: WorkloadUpdate): WorkloadState {
    for (const mark of marks) this.workload?.markFault(mark);
    this.markForeignFault(hasForeignFault);
    if (order === 'abandon') this.abandon();
    if (order === 'finish' && !this.finishing.signal.aborted) {
      this.doubts = doubts;
      this.finishing.abort();
    }
    return this.state;
  }

  abandon(): void {
    this.isAbandoned = true;
    this.finishing.abort();
    this.workload?.stop(['The run was stopped before its end.']).catch(() => undefined);
  }

  private async run(plan: WorkloadPlan, environment: WorkloadEnvironment): Promise<void> {
    const { durationMs, opsPerSecond } = plan;
    const { signal } = this.finishing;
    const workload = (this.workload = await this.open(plan, environment));
    if (this.isAbandoned) this.abandon();
    else workload.begin();
    // A run that is never told to finish also ends at 1.5 times the limit on calls, which bounds its history.
    const limitMs = Math.min(durationMs + overtimeMs, (1.5 * limits.experimentCalls * 1_000) / opsPerSecond);
    const deadlineMs = performance.now() + limitMs;
    for (let waitMs = warmUpMs; !signal.aborted && performance.now() < deadlineMs; waitMs = countIntervalMs) {
      await sleep(waitMs, null, { signal }).catch(() => null);
      this.state = { kind: 'running', calls: workload.counts };
    }
    if (this.isAbandoned) return workload.stop([]);
    await workload.finish(this.doubts);
    this.state = { kind: 'judged', judgement: await judgeFolder(environment.folder) };
  }

  private async open(plan: WorkloadPlan, environment: WorkloadEnvironment): Promise<Workload> {
    // One worker finds the leaders itself, and one more is pinned to each member.
    const workers: Route[] = ['any', ...plan.members.keys()];
    for (;;) {
      try {
        const primitives = plan.primitives.map(({ name, kind }, position) => {
          const watchers: Route[] = ['any', position % plan.members.length];
          return { name, kind, workload: workloadsByKind[kind](name), workers, watchers };
        });
        return await Workload.open({ ...plan, ...environment, primitives });
      } catch (error) {
        this.state = { kind: 'waiting', message: `It cannot start yet: ${messageOf(error)}` };
        await sleep(openRetryMs, null, { signal: this.finishing.signal });
      }
    }
  }

  private markForeignFault(isActive: boolean): void {
    if (isActive === this.foreignFaults.isActive || this.workload === null) return;
    this.foreignFaults = { count: this.foreignFaults.count + Number(isActive), isActive };
    this.workload.markFault({
      id: `foreign/${this.foreignFaults.count}`,
      description: "foreign faults, which are not this experiment's",
      isMild: false,
      beganMsAgo: 0,
      endedMsAgo: isActive ? null : 0,
    });
  }
}
