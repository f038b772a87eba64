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
export const pollIntervalMs = 100;
/** Nodes are listed less often than they are polled, because each query to a container engine spawns a process. */
const listIntervalMs = 1_000;

/**
 * Waits until each target is ready. If a target starts with damaged or empty data, this function also has the cluster
 * rebuild the target, except on Kubernetes, where the operator does that.
 */
export async function waitUntilReady(
  location: ClusterLocation,
  targets: readonly NodeRecord[],
  timeoutMs: number = startTimeoutMs,
  signal?: AbortSignal,
): Promise<void> {
  const connections = await location.connections();
  const deadlineMs = performance.now() + timeoutMs;
  const throwIfExited = exitCheckFor(location);
  for (const node of targets) {
    for (;;) {
      const status = await connections.statusOf(node.name);
      if (status?.ready) break;
      signal?.throwIfAborted();
      // A node that answers and is not a member is blank or damaged, and stays so until it is told to join anew.
      if (status && status.state !== NodeState.MEMBER && location.driverName !== 'kubernetes') {
        await converge(location, await location.requireNodes(), [], {
          signal,
          timeoutMs: deadlineMs - performance.now(),
        });
      }
      await throwIfExited([node]);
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
  const connections = await location.connections();
  for (const deadlineMs = performance.now() + convergeTimeoutMs; ; await sleep(pollIntervalMs)) {
    const problem = problemIn(await connections.observe());
    if (problem === null) return;
    if (performance.now() > deadlineMs) {
      const message = `${location.name} has not become healthy: ${problem}. See the nodes' logs.`;
      throw new AtomixError('Timeout', message);
    }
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
  const connections = await location.connections();
  const goal = goalOf(wanted);
  const throwIfExited = exitCheckFor(location);
  let record: ClusterBootstrapRecord | null = null;
  for (const deadlineMs = performance.now() + timeoutMs; ; await sleep(pollIntervalMs)) {
    signal?.throwIfAborted();
    const { admin } = await connections.observe();
    const step = planCluster(goal, { record, nodes: admin.nodes, newClusterId: randomUUID() });
    if (step.kind === 'converged') return;
    // The bootstrap record, which the operator keeps in the resource's status, only has to last for this call.
    if (step.kind === 'record') record = step.record;
    // The step `found` founds a new cluster, which is right only if every node is new. Otherwise an empty cluster would
    // silently replace one that lost its volumes.
    if (step.kind === 'found' && fresh.length < wanted.length) {
      const message = `Every node of ${location.name} has lost its data. Tear the cluster down.`;
      throw new AtomixError('Unavailable', message);
    }
    // A step that names a node is an admin call to make on that node. A failure can be ignored, because the next
    // iteration observes the cluster and plans again.
    if ('node' in step) await admin.applyStep(step).catch(() => undefined);
    await throwIfExited(fresh.filter(({ name }) => !admin.nodes.some((node) => node.name === name)));
    const isUnrecoverable =
      step.kind === 'wait' && ['DataLost', 'ForeignNode', 'PartitionCountMismatch'].includes(step.reason);
    if (!isUnrecoverable && performance.now() < deadlineMs) continue;
    const why = step.kind === 'wait' ? step.message : 'The nodes do not take the change.';
    throw new AtomixError('Unavailable', `The members of ${location.name} cannot be changed. ${why}`);
  }
}

function goalOf(nodes: readonly NodeRecord[]): ClusterGoal {
  const servers = nodes.filter(({ type }) => type === 'server');
  const clients = nodes.filter(({ type }) => type === 'client');
  const nodeNames = [...servers, ...clients].map(({ name }) => name);
  return { ...goalFor((nodes[0] as NodeRecord).settings, nodeNames), clientCount: clients.length };
}

/** Returns a check that fails a wait early, with the node's own error message, if an awaited node has exited. */
function exitCheckFor(location: ClusterLocation): (awaited: readonly NodeRecord[]) => Promise<void> {
  let nextCheckAtMs = performance.now() + listIntervalMs;
  return async (awaited) => {
    // On Kubernetes an exit is not final, because the kubelet restarts the process.
    if (location.driverName === 'kubernetes') return;
    if (awaited.length === 0 || performance.now() < nextCheckAtMs) return;
    const nodes = await location.requireNodes();
    nextCheckAtMs = performance.now() + listIntervalMs;
    const dead = awaited.find((node) => findNode(nodes, node)?.isRunning === false);
    if (!dead) return;
    const why = parseStartupError(await location.readLog(dead)) ?? 'it is not running. See its logs.';
    throw new AtomixError('Unavailable', `Failed to start node ${dead.name}: ${why}`);
  };
}
