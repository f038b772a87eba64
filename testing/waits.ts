import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ClusterGoal, type FoundingRecord, goalFor } from '../admin/cluster-goal.js';
import { planCluster } from '../admin/cluster-plan.js';
import type { ObservedCluster } from '../chaos/faults/observed-cluster.js';
import { errorIn } from '../local/processes.js';
import { AtomixError } from '../protocol/errors.js';
import { NodeState } from '../protocol/messages.js';
import type { NodeRecord } from './drivers/driver.js';
import { findNode, type Site } from './site.js';

export const startWithinMs = 60_000;
const convergeWithinMs = 120_000;
const askEveryMs = 100;
/** Nodes are listed less often than they are polled, because each query to a container engine spawns a process. */
const listEveryMs = 1_000;

/**
 * Waits until each target is ready. If a target starts with damaged or empty data, this function also has the cluster
 * rebuild the target, except on Kubernetes, where the operator does that.
 */
export async function waitUntilReady(
  site: Site,
  targets: readonly NodeRecord[],
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<void> {
  const connections = await site.connections(await site.nodes());
  const deadlineMs = performance.now() + timeoutMs;
  const exits = new ExitWatch(site);
  for (const node of targets) {
    for (;;) {
      const status = await connections.statusOf(node.name);
      if (status?.ready) break;
      signal?.throwIfAborted();
      if (status && status.state !== NodeState.MEMBER && site.driverName !== 'kubernetes') {
        await converge(site, await site.nodes(), [], { signal, timeoutMs: deadlineMs - performance.now() });
      }
      await exits.check([node]);
      if (performance.now() > deadlineMs)
        throw new AtomixError('Timeout', `Failed to start node ${node.name}`);
      await sleep(askEveryMs);
    }
  }
}

/** Observes the cluster until `problemIn` finds no problem. */
export async function waitUntilHealthy(
  site: Site,
  problemIn: (observed: ObservedCluster) => string | null,
): Promise<void> {
  const connections = await site.connections(await site.nodes());
  for (const deadlineMs = performance.now() + convergeWithinMs; ; await sleep(askEveryMs)) {
    const problem = problemIn(await connections.look());
    if (problem === null) return;
    if (performance.now() > deadlineMs) {
      throw new AtomixError(
        'Timeout',
        `${site.name} has not become healthy: ${problem}. See the nodes' logs.`,
      );
    }
  }
}

export async function waitUntil(
  isDone: () => Promise<boolean>,
  timeoutMs: number,
  problem: string,
): Promise<void> {
  for (const deadlineMs = performance.now() + timeoutMs; !(await isDone()); await sleep(askEveryMs)) {
    if (performance.now() > deadlineMs) throw new AtomixError('Timeout', problem);
  }
}

/**
 * Bootstraps the cluster or changes its members until they are the `wanted` nodes, using the same plan as the operator.
 * `fresh` lists the nodes that have just been created and started.
 */
export async function converge(
  site: Site,
  wanted: readonly NodeRecord[],
  fresh: readonly NodeRecord[],
  { signal, timeoutMs = convergeWithinMs }: { signal?: AbortSignal; timeoutMs?: number } = {},
): Promise<void> {
  const connections = await site.connections(await site.nodes());
  const goal = goalOf(wanted);
  const exits = new ExitWatch(site);
  let record: FoundingRecord | null = null;
  for (const deadlineMs = performance.now() + timeoutMs; ; await sleep(askEveryMs)) {
    signal?.throwIfAborted();
    const { admin } = await connections.look();
    const step = planCluster(goal, { record, nodes: admin.nodes, newClusterId: randomUUID() });
    if (step.kind === 'converged') return;
    if (step.kind === 'record') record = step.record;
    // Bootstrap only if every node is new. Otherwise an empty cluster would silently replace one that lost its volumes.
    if (step.kind === 'found' && fresh.length < wanted.length) {
      throw new AtomixError(
        'Unavailable',
        `Every node of ${site.name} has lost its data. Tear the cluster down.`,
      );
    }
    // A failure can be ignored, because the next iteration observes the cluster and plans again.
    if ('node' in step) await admin.carryOut(step).catch(() => undefined);
    await exits.check(fresh.filter(({ name }) => !admin.nodes.some((node) => node.name === name)));
    const isHopeless =
      step.kind === 'wait' && ['DataLost', 'ForeignNode', 'PartitionCountMismatch'].includes(step.reason);
    if (!isHopeless && performance.now() < deadlineMs) continue;
    const why = step.kind === 'wait' ? step.message : 'The nodes do not take the change.';
    throw new AtomixError('Unavailable', `The members of ${site.name} cannot be changed. ${why}`);
  }
}

function goalOf(nodes: readonly NodeRecord[]): ClusterGoal {
  const [servers, clients] = (['server', 'client'] as const).map((type) =>
    nodes.filter((node) => node.type === type),
  );
  const nodeNames = [...(servers ?? []), ...(clients ?? [])].map(({ name }) => name);
  return { ...goalFor((nodes[0] as NodeRecord).settings, nodeNames), clientCount: clients?.length };
}

/** Fails a wait early, with the node's own error message, if a node that is being waited for has exited. */
class ExitWatch {
  private checkAtMs = performance.now() + listEveryMs;
  private readonly site: Site;

  constructor(site: Site) {
    this.site = site;
  }

  async check(awaited: readonly NodeRecord[]): Promise<void> {
    // On Kubernetes an exit is not final, because the kubelet restarts the process.
    if (this.site.driverName === 'kubernetes' || awaited.length === 0 || performance.now() < this.checkAtMs)
      return;
    const nodes = await this.site.nodes();
    this.checkAtMs = performance.now() + listEveryMs;
    const dead = awaited.find((node) => findNode(nodes, node)?.isRunning === false);
    if (!dead) return;
    const why = errorIn(await this.site.logText(dead)) ?? 'it is not running. See its logs.';
    throw new AtomixError('Unavailable', `Failed to start node ${dead.name}: ${why}`);
  }
}
