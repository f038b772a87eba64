import { setTimeout as sleep } from 'node:timers/promises';
import type { ClusterStep, WaitReason } from '../admin/cluster-goal.js';
import { leadersOf, nodeProblem } from '../admin/cluster-health.js';
import { backoffMs, systemClock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import { AtomixError, isTransient } from '../protocol/errors.js';
import type { Declaration } from '../protocol/messages.js';
import type { LocalCluster } from './local-cluster.js';

const busyReconcileIntervalMs = 100;
const healthyReconcileIntervalMs = 500;
const restartBackoff = { minMs: 1_000, maxMs: 30_000 };
/** A wait is reported only after it has lasted this long, because most waits end by themselves in a moment. */
const reportWaitAfterMs = 5_000;
const unrecoverableReasons: readonly WaitReason[] = ['DataLost', 'ForeignNode', 'PartitionCountMismatch'];

export interface DevEvents {
  onReady(): void;
  onMessage(line: string): void;
}

/**
 * The control loop of `atomix dev`. It does for local processes what the operator and the kubelet do for pods: it
 * reconciles the cluster and restarts dead nodes.
 */
export class DevCluster {
  private wasReady = false;
  private restartFailureCount = 0;
  private restartAtMs = 0;
  /** The message is empty while nothing is waited for. `reportAtMs` is Infinity once the message has been reported. */
  private waiting = { message: '', reportAtMs: Infinity };
  private readonly cluster: LocalCluster;
  private readonly primitives: readonly Declaration[];
  private readonly events: DevEvents;

  constructor(cluster: LocalCluster, primitives: readonly Declaration[], events: DevEvents) {
    this.cluster = cluster;
    this.primitives = primitives;
    this.events = events;
  }

  async run(signal: AbortSignal): Promise<void> {
    try {
      await this.cluster.start();
      while (!signal.aborted) {
        await this.restartDeadNodes();
        const isHealthy = await this.reconcile().catch((error: unknown) => {
          if (error instanceof AtomixError && (isTransient(error) || error.code === 'Conflict')) return false;
          throw error;
        });
        const waitMs = isHealthy ? healthyReconcileIntervalMs : busyReconcileIntervalMs;
        await sleep(waitMs, null, { signal }).catch(() => null);
      }
    } finally {
      await this.cluster.stop();
    }
  }

  /** Reconciles once, and returns whether the cluster is healthy. Declares the primitives when it first is. */
  private async reconcile(): Promise<boolean> {
    const { admin, step } = await this.cluster.reconcile();
    this.report(step);
    const leaders = leadersOf(admin.nodes);
    const problems = admin.nodes.filter((node) => nodeProblem(node, leaders) !== null);
    if (step.kind !== 'converged' || admin.unreachable.size > 0 || problems.length > 0) return false;
    if (this.wasReady) return true;
    for (const primitive of this.primitives) await admin.declarePrimitive(primitive);
    this.wasReady = true;
    this.events.onReady();
    return true;
  }

  private report(step: ClusterStep): void {
    if (step.kind === 'wait' && unrecoverableReasons.includes(step.reason)) throw new Error(step.message);
    if (step.kind === 'salvage')
      this.events.onMessage(`${step.node} keeps only its intact partitions, because ${step.why}.`);
    if (step.kind === 'reset') this.events.onMessage(`${step.node} joins anew, because ${step.why}.`);
    const message = step.kind === 'wait' ? `${step.reason}: ${step.message}` : '';
    if (message !== this.waiting.message)
      this.waiting = { message, reportAtMs: performance.now() + reportWaitAfterMs };
    if (message === '' || performance.now() < this.waiting.reportAtMs) return;
    this.waiting.reportAtMs = Infinity;
    this.events.onMessage(message);
  }

  private async restartDeadNodes(): Promise<void> {
    const dead = this.cluster.nodes.filter((node) => !node.isRunning);
    if (dead.length === 0 || performance.now() < this.restartAtMs) return;
    for (const node of dead)
      this.events.onMessage(`${node.name} has stopped. Starting it again; see ${node.logPath}.`);
    try {
      await this.cluster.start();
      this.restartFailureCount = 0;
    } catch (error) {
      this.restartFailureCount++;
      this.events.onMessage(messageOf(error));
    }
    this.restartAtMs = performance.now() + backoffMs(systemClock, this.restartFailureCount, restartBackoff);
  }
}
