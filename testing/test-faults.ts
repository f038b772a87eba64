import { randomBytes, randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Mutex } from '../base/mutex.js';
import type { ClusterConnections } from '../chaos/faults/cluster-connections.js';
import {
  type FaultTerms,
  type Link,
  linksBetween,
  placeCut,
  placeOnTargets,
} from '../chaos/faults/placements.js';
import { AtomixError } from '../protocol/errors.js';
import { checkFault, pendingLiftsFile } from '../protocol/faults.js';
import { limits } from '../protocol/limits.js';
import type { Fault } from '../protocol/messages.js';
import type { NodeRecord } from './drivers/driver.js';
import type { NodeFault } from './effects.js';
import { Leases } from './leases.js';
import type { Site } from './site.js';
import { type Undo, undoOf } from './undo.js';

/**
 * The first segment of every fault id here. Ids are paths: `test/cut/FROM/TO/CALL` or `test/GROUP/NODE/CALL`, where
 * CALL is random for each call. Healing a path heals every fault under it. An undo handle heals the full ids of its own
 * call, and `healLinks` heals `test/cut/FROM/TO`, which covers every cut of that link.
 */
const root = 'test';

/** Injects and heals the faults of tests and of the `atomix-test` command. The faults of experiments are left alone. */
export class TestFaults {
  private readonly leases = new Map<string, Leases>();
  private readonly site: Site;
  /** Whether faults stay in force after this process ends, as `atomix-test cluster` needs. If not, they are leased. */
  private readonly areLasting: boolean;

  constructor(site: Site, areLasting: boolean) {
    this.site = site;
    this.areLasting = areLasting;
  }

  async cut(nodes: readonly NodeRecord[], links: readonly Link[]): Promise<Undo> {
    const members = nodes.map(({ member }) => member);
    const terms = await this.termsFor(nodes, true);
    const placed = links.map((link) =>
      placeCut([link], members, { ...terms, id: `${pathOfLink(link)}/${terms.id}` }),
    );
    for (const [from, to] of links) this.site.say(`Cutting off link ${from}->${to}`);
    return this.inject(
      nodes,
      placed,
      links.map(([from, to]) => `Restoring link ${from}->${to}`),
    );
  }

  /** Heals every cut of the given links. Null means all links, including those to nodes that have been removed. */
  async heal(nodes: readonly NodeRecord[], links: readonly Link[] | null): Promise<void> {
    const names = nodes.map(({ name }) => name);
    for (const [from, to] of links ?? linksBetween(names, names))
      this.site.say(`Restoring link ${from}->${to}`);
    await this.lift(nodes, links?.map(pathOfLink) ?? [`${root}/cut`]);
  }

  async afflict(
    nodes: readonly NodeRecord[],
    targets: readonly NodeRecord[],
    fault: NodeFault,
  ): Promise<Undo> {
    const { group, effect, timeoutMs, describe } = fault;
    const members = nodes.map(({ member }) => member);
    const terms = await this.termsFor(nodes, effect.$case === 'drop');
    const placed = targets.map(({ name }) => {
      const own = {
        id: `${root}/${group}/${name}/${terms.id}`,
        seed: randomInt(2 ** 31),
        remainingMs: timeoutMs ?? terms.remainingMs,
      };
      return placeOnTargets(effect, [name], members, { ...terms, ...own });
    });
    faultsIn(placed).forEach(checkFault);
    for (const { name } of targets) this.site.say(describe(name));
    return this.inject(
      nodes,
      placed,
      targets.map(({ name }) => reliefOf(group, name)),
    );
  }

  async relieve(
    nodes: readonly NodeRecord[],
    targets: readonly NodeRecord[],
    group: NodeFault['group'],
  ): Promise<void> {
    for (const { name } of targets) this.site.say(reliefOf(group, name));
    await this.lift(
      nodes,
      targets.map(({ name }) => `${root}/${group}/${name}`),
    );
  }

  /** Heals all test faults in the cluster, whichever process injected them. */
  async liftAll(): Promise<void> {
    this.site.say('Ending the faults of tests');
    await this.lift(await this.site.find(), [root]);
  }

  /** Heals the faults that this object is renewing. */
  async liftOwn(): Promise<void> {
    const ids = [...this.leases.values()].flatMap((leases) => leases.ids);
    if (ids.length > 0) await this.lift(await this.site.find(), ids);
  }

  /** Clears the faults of a node that is about to be removed, so that they do not return if its files are reused. */
  async forget(node: NodeRecord): Promise<void> {
    await this.leases.get(node.name)?.drop([root]);
    await liftAtNextStart(node, [root]);
  }

  /**
   * Clears the faults that peers hold about a removed node. A later node may get the same name and address, and must
   * not inherit those faults.
   */
  async forgetAtPeers({ name }: NodeRecord, peers: readonly NodeRecord[]): Promise<void> {
    const inbound = peers.map((peer) => pathOfLink([peer.name, name]));
    await this.lift(peers, [...inbound, `${root}/cut/${name}`, `${root}/packets/${name}`]);
  }

  /** Chooses the id and other fields that the faults of one call share. Prefers the kernel injector where it works. */
  private async termsFor(nodes: readonly NodeRecord[], kernelCan: boolean): Promise<FaultTerms> {
    const byKernel =
      kernelCan &&
      nodes.length > 1 &&
      (await (await this.site.connections(nodes)).hasKernelInjector(runningNames(nodes)));
    return { id: randomBytes(4).toString('hex'), remainingMs: limits.faultMs, seed: 0, byKernel };
  }

  /** Sends each running node its faults. If any node fails to take them, heals them all again and throws. */
  private async inject(
    nodes: readonly NodeRecord[],
    placed: readonly Map<string, Fault[]>[],
    undoLines: readonly string[],
  ): Promise<Undo> {
    const running = runningNames(nodes);
    const ids = [...new Set(faultsIn(placed).map(({ id }) => id))];
    const unheld = placed.find((placements) => !running.some((name) => placements.has(name)));
    if (unheld)
      throw new AtomixError(
        'Unavailable',
        `${[...unheld.keys()].join(' or ')} must be running for this fault. Start it first.`,
      );

    const connections = await this.site.connections(nodes);
    const holds = await Promise.allSettled(
      running.map((name) =>
        this.hold(
          connections,
          name,
          placed.flatMap((placements) => placements.get(name) ?? []),
        ),
      ),
    );
    const failure = holds.find((result) => result.status === 'rejected');
    if (failure) {
      await this.lift(nodes, ids).catch(() => undefined);
      throw failure.reason;
    }
    const turns = new Mutex();
    let isUndone = false;
    const undo = async (): Promise<void> => {
      if (isUndone) return;
      for (const line of undoLines) this.site.say(line);
      await this.lift(await this.site.find(), ids);
      isUndone = true;
    };
    return undoOf(() => turns.take(undo));
  }

  private async hold(connections: ClusterConnections, name: string, faults: readonly Fault[]): Promise<void> {
    if (faults.length === 0) return;
    if (this.areLasting) return connections.inject(new Map([[name, faults]]));
    const leases = this.leases.get(name) ?? new Leases(name);
    this.leases.set(name, leases);
    await leases.inject(connections, faults);
  }

  private async lift(nodes: readonly NodeRecord[], paths: readonly string[]): Promise<void> {
    await Promise.all([...this.leases.values()].map((leases) => leases.drop(paths)));
    if (nodes.length === 0) return;
    const running = runningNames(nodes);
    for (const node of nodes.filter(({ isRunning }) => !isRunning)) await liftAtNextStart(node, paths);
    const failures = await (await this.site.connections(nodes)).lift(paths, running);
    for (const [name, failure] of failures) {
      throw new AtomixError(
        'Unavailable',
        `${name} did not confirm the end of its faults: ${failure}. Try again.`,
      );
    }
  }
}

/** A stopped node cannot be told to heal, so this leaves the paths in a file that the node reads when it starts. */
async function liftAtNextStart({ path }: NodeRecord, paths: readonly string[]): Promise<void> {
  if (path === null || !existsSync(path)) return;
  await appendFile(join(path, pendingLiftsFile), paths.map((lifted) => `${lifted}\n`).join(''));
}

function faultsIn(placed: readonly Map<string, Fault[]>[]): Fault[] {
  return placed.flatMap((placements) => [...placements.values()].flat());
}

function pathOfLink([from, to]: Link): string {
  return `${root}/cut/${from}/${to}`;
}

function reliefOf(group: NodeFault['group'], node: string): string {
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
