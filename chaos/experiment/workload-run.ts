import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { limits } from '../../protocol/limits.js';
import type { CallCounts, Judgement } from '../checkers/judge.js';
import { judgeFolder } from '../report/results.js';
import { subjects } from '../workloads/subjects.js';
import { type FaultMark, type Route, Workload, type WorkloadOptions } from '../workloads/workload.js';
import type { WorkloadPlan } from './workload-plan.js';

const openAgainMs = 1_000;
/** How long the workload runs before faults may begin, so that the report starts with an undisturbed cluster. */
const leadInMs = 2_000;
/** How often the call counts are refreshed. Each change costs a write of the resource's status. */
const countEveryMs = 5_000;
/** How long past its duration a workload keeps running if it is never told to finish. */
const overtimeMs = 15 * 60_000;

/** What the experiment's reconcile sends to the workload. */
export interface WorkloadUpdate {
  readonly marks: readonly FaultMark[];
  /** Whether a disruptive fault from outside this experiment is active. Such a fault excuses an outage too. */
  readonly hasForeignFault: boolean;
  /** `finish` means that every fault has ended. `abandon` means that no verdict is wanted. */
  readonly order: 'continue' | 'finish' | 'abandon';
  /** Reasons why the run must not pass. They go into the history's last line when the order is `finish`. */
  readonly doubts: readonly string[];
}

export type WorkloadState =
  | { readonly kind: 'waiting' | 'lost'; readonly message: string }
  | { readonly kind: 'running'; readonly calls: CallCounts }
  | { readonly kind: 'judged'; readonly judgement: Judgement };

export type WorkloadSite = Pick<WorkloadOptions, 'folder' | 'clientTls' | 'adminTls'>;

/** Runs an experiment's workload from its start to its verdict, either in a pod or inside `atomix dev`. */
export class WorkloadRun {
  /** Never rejects. */
  readonly ended: Promise<void>;
  state: WorkloadState = { kind: 'waiting', message: 'It is connecting.' };
  private workload: Workload | null = null;
  private doubts: readonly string[] = ['The operator did not end the run, so faults may be missing from it.'];
  private foreign = { count: 0, isInForce: false };
  private readonly finishing = new AbortController();
  private isAbandoned = false;
  private readonly plan: WorkloadPlan;
  private readonly site: WorkloadSite;

  constructor(plan: WorkloadPlan, site: WorkloadSite) {
    this.plan = plan;
    this.site = site;
    this.ended = this.run().catch((error: unknown) => {
      this.state = { kind: 'lost', message: `The workload failed: ${messageOf(error)}` };
    });
  }

  sync({ marks, hasForeignFault, order, doubts }: WorkloadUpdate): WorkloadState {
    for (const mark of marks) this.workload?.mark(mark);
    this.markForeign(hasForeignFault);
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

  private async run(): Promise<void> {
    const { durationMs, opsPerSecond } = this.plan;
    const { signal } = this.finishing;
    const workload = (this.workload = await this.open());
    if (this.isAbandoned) this.abandon();
    else workload.begin();
    const limitMs = Math.min(durationMs + overtimeMs, (1.5 * limits.experimentCalls * 1_000) / opsPerSecond);
    const deadlineMs = performance.now() + limitMs;
    for (let waitMs = leadInMs; !signal.aborted && performance.now() < deadlineMs; waitMs = countEveryMs) {
      await sleep(waitMs, null, { signal }).catch(() => null);
      this.state = { kind: 'running', calls: workload.counts };
    }
    if (this.isAbandoned) return workload.stop([]);
    await workload.finish(this.doubts);
    this.state = { kind: 'judged', judgement: await judgeFolder(this.site.folder) };
  }

  private async open(): Promise<Workload> {
    for (;;) {
      try {
        return await Workload.open(this.options());
      } catch (error) {
        this.state = { kind: 'waiting', message: `It cannot start yet: ${messageOf(error)}` };
        await sleep(openAgainMs, null, { signal: this.finishing.signal });
      }
    }
  }

  private options(): WorkloadOptions {
    const { members, primitives } = this.plan;
    const workers: Route[] = ['any', ...members.keys()];
    return {
      ...this.plan,
      ...this.site,
      primitives: primitives.map(({ name, kind }, position) => {
        const watchers: Route[] = ['any', position % members.length];
        return { name, kind, subject: subjects[kind](name), workers, watchers };
      }),
    };
  }

  private markForeign(isInForce: boolean): void {
    if (isInForce === this.foreign.isInForce || this.workload === null) return;
    this.foreign = { count: this.foreign.count + Number(isInForce), isInForce };
    const description = "foreign faults, which are not this experiment's";
    this.workload.mark({
      id: `foreign/${this.foreign.count}`,
      description,
      isMild: false,
      beganMsAgo: 0,
      endedMsAgo: isInForce ? null : 0,
    });
  }
}
