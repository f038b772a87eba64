import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ClusterGoal, type ClusterBootstrapRecord, goalFor } from '../admin/cluster-goal.js';
import { planCluster } from '../admin/cluster-plan.js';
import type { ObservedCluster } from '../chaos/faults/observed-cluster.js';
import { parseStartupError } from '../local/processes.js';
import { AtomixError } from '../protocol/errors.js';
import { NodeState } from '../protocol/messages.js';
import type { NodeRecord } from './drivers/driver.js';
import { findNode, type ClusterLocation } from './cluster-location.js';

export const startTimeoutMs = 60_000;
const convergeTimeoutMs = 120_000;
const pollIntervalMs = 100;
/** Nodes are listed less often than they are polled, because each query to a container engine spawns a process. */
const listIntervalMs = 1_000;

/**
 * Waits until each target is ready. If a target starts with damaged or empty data, this function also has the cluster
 * rebuild the target, except on Kubernetes, where the operator does that.
 */
export async function waitUntilReady(
  location: ClusterLocation,
  targets: readonly NodeRecord[],
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<void> {
  const connections = await location.connections(await location.requireNodes());
  const deadlineMs = performance.now() + timeoutMs;
  const exits = new ExitDetector(location);
  for (const node of targets) {
    for (;;) {
      const status = await connections.statusOf(node.name);
      if (status?.ready) break;
      signal?.throwIfAborted();
      if (status && status.state !== NodeState.MEMBER && location.driverName !== 'kubernetes') {
        await converge(location, await location.requireNodes(), [], {
          signal,
          timeoutMs: deadlineMs - performance.now(),
        });
      }
      await exits.check([node]);
      if (performance.now() > deadlineMs)
        throw new AtomixError('Timeout', `Failed to start node ${node.name}`);
      await sleep(pollIntervalMs);
    }
  }
}

/** Observes the cluster until `problemIn` finds no problem. */
export async function waitUntilHealthy(
  location: ClusterLocation,
  problemIn: (observed: ObservedCluster) => string | null,
): Promise<void> {
  const connections = await location.connections(await location.requireNodes());
  for (const deadlineMs = performance.now() + convergeTimeoutMs; ; await sleep(pollIntervalMs)) {
    const problem = problemIn(await connections.observe());
    if (problem === null) return;
    if (performance.now() > deadlineMs) {
      throw new AtomixError(
        'Timeout',
        `${location.name} has not become healthy: ${problem}. See the nodes' logs.`,
      );
    }
  }
}

export async function waitUntil(
  isDone: () => Promise<boolean>,
  timeoutMs: number,
  problem: string,
): Promise<void> {
  for (const deadlineMs = performance.now() + timeoutMs; !(await isDone()); await sleep(pollIntervalMs)) {
    if (performance.now() > deadlineMs) throw new AtomixError('Timeout', problem);
  }
}

/**
 * Bootstraps the cluster or changes its members until they are the `wanted` nodes, using the same plan as the operator.
 * `fresh` lists the nodes that have just been created and started.
 */
export async function converge(
  location: ClusterLocation,
  wanted: readonly NodeRecord[],
  fresh: readonly NodeRecord[],
  { signal, timeoutMs = convergeTimeoutMs }: { signal?: AbortSignal; timeoutMs?: number } = {},
): Promise<void> {
  const connections = await location.connections(await location.requireNodes());
  const goal = goalOf(wanted);
  const exits = new ExitDetector(location);
  let record: ClusterBootstrapRecord | null = null;
  for (const deadlineMs = performance.now() + timeoutMs; ; await sleep(pollIntervalMs)) {
    signal?.throwIfAborted();
    const { admin } = await connections.observe();
    const step = planCluster(goal, { record, nodes: admin.nodes, newClusterId: randomUUID() });
    if (step.kind === 'converged') return;
    if (step.kind === 'record') record = step.record;
    // Bootstrap only if every node is new. Otherwise an empty cluster would silently replace one that lost its volumes.
    if (step.kind === 'found' && fresh.length < wanted.length) {
      throw new AtomixError(
        'Unavailable',
        `Every node of ${location.name} has lost its data. Tear the cluster down.`,
      );
    }
    // A failure can be ignored, because the next iteration observes the cluster and plans again.
    if ('node' in step) await admin.applyStep(step).catch(() => undefined);
    await exits.check(fresh.filter(({ name }) => !admin.nodes.some((node) => node.name === name)));
    const isUnrecoverable =
      step.kind === 'wait' && ['DataLost', 'ForeignNode', 'PartitionCountMismatch'].includes(step.reason);
    if (!isUnrecoverable && performance.now() < deadlineMs) continue;
    const why = step.kind === 'wait' ? step.message : 'The nodes do not take the change.';
    throw new AtomixError('Unavailable', `The members of ${location.name} cannot be changed. ${why}`);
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
class ExitDetector {
  private nextCheckAtMs = performance.now() + listIntervalMs;
  private readonly location: ClusterLocation;

  constructor(location: ClusterLocation) {
    this.location = location;
  }

  async check(awaited: readonly NodeRecord[]): Promise<void> {
    // On Kubernetes an exit is not final, because the kubelet restarts the process.
    if (
      this.location.driverName === 'kubernetes' ||
      awaited.length === 0 ||
      performance.now() < this.nextCheckAtMs
    )
      return;
    const nodes = await this.location.requireNodes();
    this.nextCheckAtMs = performance.now() + listIntervalMs;
    const dead = awaited.find((node) => findNode(nodes, node)?.isRunning === false);
    if (!dead) return;
    const why = parseStartupError(await this.location.readLog(dead)) ?? 'it is not running. See its logs.';
    throw new AtomixError('Unavailable', `Failed to start node ${dead.name}: ${why}`);
  }
}
