import { setTimeout as sleep } from 'node:timers/promises';
import { AtomixError } from '../protocol/errors.js';
import { isCrash } from '../protocol/faults.js';
import type { NodeRecord } from './drivers/driver.js';
import { crashFault, type NodeFault } from './effects.js';
import type { NodeStatus } from './options.js';
import { findNode, type ClusterLocation } from './cluster-location.js';
import type { TestFaults } from './test-faults.js';
import { type Undo, createUndo } from './undo.js';
import { pollIntervalMs, waitUntilHealthy, waitUntilReady } from './waits.js';

/**
 * Starts and stops nodes. The kubelet would restart a killed pod, so on Kubernetes a kill is a crash fault instead: the
 * pod's supervisor keeps the node down until a start heals that fault.
 */
export class NodeControl {
  private readonly location: ClusterLocation;
  private readonly faults: TestFaults;

  constructor(location: ClusterLocation, faults: TestFaults) {
    this.location = location;
    this.faults = faults;
  }

  async statusOf(node: NodeRecord, nodes: readonly NodeRecord[]): Promise<NodeStatus> {
    // `isRunning` is also true when only the supervisor runs, and a crash fault keeps the node itself down.
    const list = node.isRunning ? await (await this.location.connections(nodes)).faultsOf(node.name) : null;
    return node.isRunning && !list?.some(isCrash) ? 'running' : 'exited';
  }

  async stop(node: NodeRecord): Promise<void> {
    const lifecycle = await this.location.requireLifecycle('stop a node in order');
    this.location.reportProgress(`Stopping node ${node.name}`);
    await lifecycle.stop(node);
  }

  async kill(targets: readonly NodeRecord[]): Promise<void> {
    const { lifecycle } = await this.location.driver();
    if (!lifecycle) {
      await this.faults.injectNodeFault(await this.location.requireNodes(), targets, crashFault);
      return;
    }
    for (const { name } of targets) this.location.reportProgress(crashFault.describe(name));
    await Promise.all(targets.map((node) => lifecycle.kill(node)));
  }

  /**
   * Kills a node and destroys some or all of its data. The returned `Undo` starts the node and waits for its repair.
   * Every driver leaves the damage to the node's supervisor, because only the supervisor can reach a pod's volume.
   */
  async crashAndDestroy(node: NodeRecord, fault: NodeFault): Promise<Undo> {
    const start = await this.faults.injectNodeFault(await this.location.requireNodes(), [node], fault);
    const recover = async (): Promise<void> => {
      await start();
      await waitUntilReady(this.location, [node]);
      await waitUntilHealthy(this.location, (observed) => observed.rebuildProblem());
    };
    // Repeated calls of the `Undo` share one recovery. A recovery that failed is forgotten, so the next call tries
    // again.
    let recovery: Promise<void> | null = null;
    return createUndo(async () => {
      try {
        await (recovery ??= recover());
      } catch (error) {
        recovery = null;
        throw error;
      }
    });
  }

  async start(targets: readonly NodeRecord[]): Promise<void> {
    const { lifecycle } = await this.location.driver();
    // 'down' is the group of faults that keep a node from running, such as the crash that stands in for a kill.
    await this.faults.healNodeFaults(await this.location.requireNodes(), targets, 'down');
    for (const node of targets) await lifecycle?.start(node);
  }

  async recover(node: NodeRecord): Promise<void> {
    this.location.reportProgress(`Recovering node ${node.name}`);
    await this.start([node]);
    await waitUntilReady(this.location, [node]);
  }

  async restart(node: NodeRecord): Promise<void> {
    await this.location.requireLifecycle('restart a node in order');
    this.location.reportProgress(`Restarting node ${node.name}`);
    await this.stop(node);
    await this.start([node]);
    await waitUntilReady(this.location, [node]);
  }

  async waitForStop(targets: readonly NodeRecord[], timeoutMs: number): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    for (const target of targets) {
      while (!(await this.hasStopped(target))) {
        if (performance.now() > deadlineMs)
          throw new AtomixError('Timeout', `Node ${target.name} has not stopped`);
        await sleep(pollIntervalMs);
      }
    }
  }

  private async hasStopped(target: NodeRecord): Promise<boolean> {
    const nodes = await this.location.listNodes();
    const node = findNode(nodes, target);
    return !node || (await this.statusOf(node, nodes)) === 'exited';
  }
}
