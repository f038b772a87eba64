import { randomInt } from 'node:crypto';
import { bothWays, type Link, linksBetween } from '../chaos/faults/placements.js';
import { invalid } from '../protocol/checks.js';
import { type NetworkOptions, type NodeRecord, unsupported } from './drivers/driver.js';
import { chanceFault, delayFault, type NodeFault } from './effects.js';
import type { ChanceOptions, DelayOptions, NodeReference } from './options.js';
import type { Rig } from './rig.js';
import { pickNode } from './site.js';
import type { Undo } from './undo.js';

/** Absent or null stands for every node, or where one is needed for a random one. */
export type Target = NodeReference | null | undefined;

/** The links between a cluster's nodes. No fault here keeps a test from reaching any node. */
export class Network {
  readonly name: string;
  /** @internal */
  private readonly rig: Rig;

  /** @internal */
  constructor(rig: Rig) {
    this.name = rig.site.name;
    this.rig = rig;
  }

  /** Null unless the container driver has made the network. */
  get subnet(): Promise<string | null> {
    return this.field('subnet');
  }

  get gateway(): Promise<string | null> {
    return this.field('gateway');
  }

  /** A cluster's setup does this too, unless it has been done. */
  async setup(options: NetworkOptions = {}): Promise<void> {
    const lifecycle = await this.ownLifecycle();
    await lifecycle.check([], options);
    await lifecycle.createNetwork(options);
  }

  async teardown(): Promise<void> {
    const lifecycle = await this.ownLifecycle();
    if ((await this.field('subnet')) === null) throw invalid(`Unknown network: ${this.name}`);
    await lifecycle.removeNetwork();
  }

  /** Cuts both directions. Without `remote`, against all peers. */
  partition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.cut((nodes) => bothWays(linksFrom(nodes, local, remote)));
  }

  bipartition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.partition(local, remote);
  }

  /** What `local` sends no longer reaches `remote`. */
  unipartition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.cut((nodes) => linksFrom(nodes, local, remote));
  }

  /** Restores both directions of a pair, of all of a node's links, or of everything, however often they were cut. */
  async heal(local?: Target, remote?: Target): Promise<void> {
    const nodes = await this.rig.site.nodes();
    const [first, second] = isGiven(local) ? [local, remote] : [remote, null];
    const links = isGiven(first) ? bothWays(linksFrom(nodes, first, second)) : null;
    await this.rig.faults.heal(nodes, links);
  }

  /** Sorts the running nodes by name, and separates the odd positions from the even ones. */
  partitionHalves(): Promise<Undo> {
    return this.cut((nodes) => halves(running(nodes)));
  }

  /** Sets a node aside that keeps all its links, and splits the others as `partitionHalves` does. */
  partitionBridge(node?: Target): Promise<Undo> {
    return this.cut((nodes) => {
      const bridge = oneOf(nodes, node);
      return halves(running(nodes).filter((other) => other !== bridge));
    });
  }

  partitionIsolate(node?: Target): Promise<Undo> {
    return this.cut((nodes) => bothWays(linksFrom(nodes, oneOf(nodes, node), null)));
  }

  /** Isolates a random node. */
  partitionRandom(): Promise<Undo> {
    return this.partitionIsolate();
  }

  /** This and the next four act on what the node's peers send to it. */
  async delay(node?: Target, options?: DelayOptions): Promise<Undo> {
    return afflict(this.rig, node, delayFault(options));
  }

  async drop(node?: Target, options?: ChanceOptions): Promise<Undo> {
    return afflict(this.rig, node, chanceFault('drop', options));
  }

  async reorder(node?: Target, options?: ChanceOptions): Promise<Undo> {
    return afflict(this.rig, node, chanceFault('reorder', options));
  }

  async duplicate(node?: Target, options?: ChanceOptions): Promise<Undo> {
    return afflict(this.rig, node, chanceFault('duplicate', options));
  }

  async corrupt(node?: Target, options?: Pick<ChanceOptions, 'probability'>): Promise<Undo> {
    return afflict(this.rig, node, chanceFault('corrupt', options));
  }

  /** Ends those five, and no partition. */
  restore(node?: Target): Promise<void> {
    return relieve(this.rig, node, 'packets');
  }

  /** @internal */
  private async cut(linksOf: (nodes: NodeRecord[]) => Link[]): Promise<Undo> {
    const nodes = await this.rig.site.nodes();
    const links = linksOf(nodes);
    if (links.length === 0)
      throw invalid('This partition would cut no link. It takes more nodes, or two different ones.');
    return this.rig.faults.cut(nodes, links);
  }

  private async field(name: 'subnet' | 'gateway'): Promise<string | null> {
    return (await (await this.rig.site.driver()).network())?.[name] ?? null;
  }

  /** @internal */
  private ownLifecycle(): ReturnType<Rig['site']['lifecycle']> {
    const { site } = this.rig;
    if (site.driverName !== 'container')
      throw unsupported(site.driverName, 'make or remove a network', 'container');
    return site.lifecycle('');
  }
}

/** @internal */
export async function afflict({ site, faults }: Rig, node: Target, fault: NodeFault): Promise<Undo> {
  const nodes = await site.nodes();
  return faults.afflict(nodes, isGiven(node) ? [pickNode(nodes, node)] : running(nodes), fault);
}

/** @internal */
export async function relieve({ site, faults }: Rig, node: Target, group: NodeFault['group']): Promise<void> {
  const nodes = await site.nodes();
  await faults.relieve(nodes, isGiven(node) ? [pickNode(nodes, node)] : nodes, group);
}

function isGiven(target: Target): target is NodeReference {
  return target !== undefined && target !== null;
}

function running(nodes: readonly NodeRecord[]): NodeRecord[] {
  const found = nodes.filter(({ isRunning }) => isRunning);
  if (found.length === 0) throw invalid('No node is running. Start one first.');
  return found;
}

function oneOf(nodes: readonly NodeRecord[], target: Target): NodeRecord {
  if (isGiven(target)) return pickNode(nodes, target);
  const candidates = running(nodes);
  return candidates[randomInt(candidates.length)] as NodeRecord;
}

function linksFrom(nodes: readonly NodeRecord[], local: NodeReference, remote: Target): Link[] {
  const receivers = isGiven(remote) ? [pickNode(nodes, remote)] : nodes;
  return linksBetween(
    [pickNode(nodes, local).name],
    receivers.map(({ name }) => name),
  );
}

function halves(nodes: readonly NodeRecord[]): Link[] {
  const names = nodes.map(({ name }) => name).sort();
  const side = (parity: number): string[] => names.filter((_, position) => position % 2 === parity);
  return bothWays(linksBetween(side(0), side(1)));
}
