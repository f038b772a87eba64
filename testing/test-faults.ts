import { randomBytes, randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Mutex } from '../base/mutex.js';
import {
  type FaultSettings,
  type Link,
  linksBetween,
  placeCut,
  placeOnTargets,
} from '../chaos/faults/placements.js';
import { AtomixError } from '../protocol/errors.js';
import { checkFault, pendingHealsFile } from '../protocol/faults.js';
import { limits } from '../protocol/limits.js';
import type { Fault } from '../protocol/messages.js';
import type { NodeRecord } from './drivers/driver.js';
import type { FaultGroup, NodeFault } from './effects.js';
import { FaultLeases } from './fault-leases.js';
import type { ClusterLocation } from './cluster-location.js';
import { type Undo, createUndo } from './undo.js';

/**
 * The first segment of every fault id here. Ids are paths: `test/cut/FROM/TO/CALL` or `test/GROUP/NODE/CALL`, where
 * CALL is random for each call. Healing a path heals every fault under it. An `Undo` heals the full ids of its own
 * call, and `healLinks` heals `test/cut/FROM/TO`, which covers every cut of that link.
 */
const rootPath = 'test';

/** Injects and heals the faults of tests and of the `atomix-test` command. The faults of experiments are left alone. */
export class TestFaults {
  private readonly leases = new Map<string, FaultLeases>();
  private readonly location: ClusterLocation;
  /** Whether faults stay in force after this process ends, as `atomix-test cluster` needs. If not, they are leased. */
  private readonly shouldOutlastProcess: boolean;

  constructor(location: ClusterLocation, shouldOutlastProcess: boolean) {
    this.location = location;
    this.shouldOutlastProcess = shouldOutlastProcess;
  }

  async cutLinks(nodes: readonly NodeRecord[], links: readonly Link[]): Promise<Undo> {
    const members = nodes.map(({ member }) => member);
    const shared = await this.sharedFieldsFor(nodes, true);
    const placed = links.map((link) =>
      placeCut([link], members, { ...shared, id: `${pathOfLink(link)}/${shared.id}` }),
    );
    for (const [from, to] of links) this.location.reportProgress(`Cutting off link ${from}->${to}`);
    return this.injectPlacements(nodes, placed, links.map(describeLinkHeal));
  }

  /** Heals every cut of the given links. Null means all links, including those to nodes that have been removed. */
  async healLinks(nodes: readonly NodeRecord[], links: readonly Link[] | null): Promise<void> {
    const names = nodes.map(({ name }) => name);
    for (const link of links ?? linksBetween(names, names))
      this.location.reportProgress(describeLinkHeal(link));
    await this.healPaths(nodes, links?.map(pathOfLink) ?? [`${rootPath}/cut`]);
  }

  async injectNodeFault(
    nodes: readonly NodeRecord[],
    targets: readonly NodeRecord[],
    fault: NodeFault,
  ): Promise<Undo> {
    const { group, effect, timeoutMs, describe } = fault;
    const members = nodes.map(({ member }) => member);
    const shared = await this.sharedFieldsFor(nodes, effect.$case === 'drop');
    const placed = targets.map(({ name }) => {
      const own = {
        id: `${rootPath}/${group}/${name}/${shared.id}`,
        seed: randomInt(2 ** 31),
        remainingMs: timeoutMs ?? shared.remainingMs,
      };
      return placeOnTargets(effect, [name], members, { ...shared, ...own });
    });
    faultsIn(placed).forEach(checkFault);
    for (const { name } of targets) this.location.reportProgress(describe(name));
    const undoLines = targets.map(({ name }) => describeHeal(group, name));
    return this.injectPlacements(nodes, placed, undoLines);
  }

  async healNodeFaults(
    nodes: readonly NodeRecord[],
    targets: readonly NodeRecord[],
    group: FaultGroup,
  ): Promise<void> {
    for (const { name } of targets) this.location.reportProgress(describeHeal(group, name));
    const paths = targets.map(({ name }) => `${rootPath}/${group}/${name}`);
    await this.healPaths(nodes, paths);
  }

  /** Heals all test faults in the cluster, whichever process injected them. */
  async healAll(): Promise<void> {
    this.location.reportProgress('Ending the faults of tests');
    await this.healPaths(await this.location.listNodes(), [rootPath]);
  }

  /** Heals the faults that this object is renewing. */
  async healOwn(): Promise<void> {
    const ids = [...this.leases.values()].flatMap((leases) => leases.ids);
    if (ids.length > 0) await this.healPaths(await this.location.listNodes(), ids);
  }

  /** Clears the faults of a node that is about to be removed, so that they do not return if its files are reused. */
  async clearNodeFaults(node: NodeRecord): Promise<void> {
    await this.leases.get(node.name)?.drop([rootPath]);
    await healAtNextStart(node, [rootPath]);
  }

  /**
   * Clears the faults that peers hold about a removed node. A later node may get the same name and address, and must
   * not inherit those faults.
   */
  async clearPeerFaults({ name }: NodeRecord, peers: readonly NodeRecord[]): Promise<void> {
    const inbound = peers.map((peer) => pathOfLink([peer.name, name]));
    await this.healPaths(peers, [...inbound, `${rootPath}/cut/${name}`, `${rootPath}/packets/${name}`]);
  }

  /**
   * Chooses the id and other fields that the faults of one call share. If `isKernelSupported` says that nftables can
   * make this kind of fault, and the nodes have the sidecar for it, the fault is made there and not inside the node.
   */
  private async sharedFieldsFor(
    nodes: readonly NodeRecord[],
    isKernelSupported: boolean,
  ): Promise<FaultSettings> {
    const byKernel =
      isKernelSupported &&
      nodes.length > 1 &&
      (await (await this.location.connections(nodes)).hasKernelInjector(runningNames(nodes)));
    // A cut makes no random choices, so it needs no seed. `injectNodeFault` gives each of its faults a real one.
    return { id: randomBytes(4).toString('hex'), remainingMs: limits.faultMs, seed: 0, byKernel };
  }

  /**
   * Sends each running node its faults. If any node fails to take them, heals them all again and throws. `placed` has
   * one entry for each link or target, which gives the faults to inject by node name.
   */
  private async injectPlacements(
    nodes: readonly NodeRecord[],
    placed: readonly Map<string, Fault[]>[],
    undoLines: readonly string[],
  ): Promise<Undo> {
    const running = runningNames(nodes);
    const ids = [...new Set(faultsIn(placed).map(({ id }) => id))];
    const withoutRunningNode = placed.find((placements) => !running.some((name) => placements.has(name)));
    if (withoutRunningNode) {
      const names = [...withoutRunningNode.keys()].join(' or ');
      throw new AtomixError('Unavailable', `${names} must be running for this fault. Start it first.`);
    }

    const connections = await this.location.connections(nodes);
    const injectAtNode = async (name: string): Promise<void> => {
      const faults = placed.flatMap((placements) => placements.get(name) ?? []);
      if (faults.length === 0) return;
      if (this.shouldOutlastProcess) return connections.inject(new Map([[name, faults]]));
      const leases = this.leases.get(name) ?? new FaultLeases(name);
      this.leases.set(name, leases);
      await leases.inject(connections, faults);
    };
    const results = await Promise.allSettled(running.map(injectAtNode));
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) {
      await this.healPaths(nodes, ids).catch(() => undefined);
      throw failure.reason;
    }
    const mutex = new Mutex();
    let isUndone = false;
    const undo = async (): Promise<void> => {
      if (isUndone) return;
      for (const line of undoLines) this.location.reportProgress(line);
      await this.healPaths(await this.location.listNodes(), ids);
      isUndone = true;
    };
    return createUndo(() => mutex.runExclusive(undo));
  }

  private async healPaths(nodes: readonly NodeRecord[], paths: readonly string[]): Promise<void> {
    await Promise.all([...this.leases.values()].map((leases) => leases.drop(paths)));
    if (nodes.length === 0) return;
    const running = runningNames(nodes);
    for (const node of nodes.filter(({ isRunning }) => !isRunning)) await healAtNextStart(node, paths);
    const failures = await (await this.location.connections(nodes)).heal(paths, running);
    for (const [name, failure] of failures) {
      const message = `${name} did not confirm the end of its faults: ${failure}. Try again.`;
      throw new AtomixError('Unavailable', message);
    }
  }
}

/** A stopped node cannot be told to heal, so this leaves the paths in a file that the node reads when it starts. */
async function healAtNextStart({ path }: NodeRecord, paths: readonly string[]): Promise<void> {
  if (path === null || !existsSync(path)) return;
  await appendFile(join(path, pendingHealsFile), paths.map((faultPath) => `${faultPath}\n`).join(''));
}

function faultsIn(placed: readonly Map<string, Fault[]>[]): Fault[] {
  return placed.flatMap((placements) => [...placements.values()].flat());
}

function pathOfLink([from, to]: Link): string {
  return `${rootPath}/cut/${from}/${to}`;
}

function describeLinkHeal([from, to]: Link): string {
  return `Restoring link ${from}->${to}`;
}

function describeHeal(group: FaultGroup, node: string): string {
  return {
    packets: `Restoring packets to ${node}`,
    stress: `Destressing node ${node}`,
    disk: `Restoring the disk of ${node}`,
    down: `Starting node ${node}`,
  }[group];
}

function runningNames(nodes: readonly NodeRecord[]): string[] {
  return nodes.filter(({ isRunning }) => isRunning).map(({ name }) => name);
}
