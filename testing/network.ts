import { randomInt } from 'node:crypto';
import { bothWays, type Link, linksBetween } from '../chaos/faults/placements.js';
import { checkOptions } from '../client/check-options.js';
import { invalid } from '../protocol/checks.js';
import { type Lifecycle, type NetworkOptions, type NodeRecord, unsupported } from './drivers/driver.js';
import { chanceFault, delayFault, type FaultGroup, type NodeFault } from './effects.js';
import { networkRules } from './option-rules.js';
import type { ChanceOptions, DelayOptions, NodeReference } from './options.js';
import type { TestContext } from './test-context.js';
import { getNodeOrThrow } from './cluster-location.js';
import type { Undo } from './undo.js';

/**
 * The node that a call applies to. `null` or `undefined` means every node, or a random running node where the call
 * needs exactly one.
 */
export type Target = NodeReference | null | undefined;

/**
 * Injects partitions and packet faults into the links between a cluster's nodes. Get it from `cluster.network`.
 *
 * These faults never stop a test from reaching a node. To cut an application off, connect it to a single node and
 * isolate that node. Several packet faults on one node add up.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster({ nodes: 3 });
 * const partition = await cluster.network.partitionIsolate(1);
 * await partition.during(async () => {
 *   // Nodes 2 and 3 still have a majority.
 *   const node = await cluster.node(2);
 *   const counter = await node?.counter('visits');
 *   await counter?.increment();
 * });
 * ```
 */
export class Network {
  /** The network's name, which is the same as the cluster's name. */
  readonly name: string;
  /** @internal */
  private readonly context: TestContext;

  /** @internal */
  constructor(context: TestContext) {
    this.name = context.location.name;
    this.context = context;
  }

  /**
   * Looks up the network's subnet, such as `172.18.0.0/24`. Resolves to `null` unless the `container` driver has
   * created the network.
   */
  get subnet(): Promise<string | null> {
    return this.networkField('subnet');
  }

  /** Looks up the gateway's address. Resolves to `null` unless the `container` driver has created the network. */
  get gateway(): Promise<string | null> {
    return this.networkField('gateway');
  }

  /**
   * Creates the container network, unless it exists already. `cluster.setup()` does this too, so few tests need to.
   *
   * @throws {AtomixError} `Unsupported` if the driver is not `container`.
   * @throws {AtomixError} `InvalidArgument` if the subnet or the gateway is not valid, or no subnet is free.
   */
  async setup(options: NetworkOptions = {}): Promise<void> {
    checkOptions(options, networkRules);
    const lifecycle = await this.containerLifecycle();
    await lifecycle.check([], options);
    await lifecycle.createNetwork(options);
  }

  /**
   * Removes the container network. `cluster.teardown()` does this too.
   *
   * @throws {AtomixError} `Unsupported` if the driver is not `container`.
   * @throws {AtomixError} `InvalidArgument` if the network does not exist.
   */
  async teardown(): Promise<void> {
    const lifecycle = await this.containerLifecycle();
    if ((await this.networkField('subnet')) === null) throw invalid(`Unknown network: ${this.name}`);
    await lifecycle.removeNetwork();
  }

  /**
   * Cuts the link between two nodes in both directions. Without `remote`, `local` is cut off from all its peers.
   * Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if there is no link to cut, such as from a node to itself.
   * @throws {AtomixError} `Unavailable` if both ends of a link are stopped.
   */
  partition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.cut((nodes) => bothWays(linksFrom(nodes, local, remote)));
  }

  /**
   * Cuts the link between two nodes in both directions. This is another name for {@link Network.partition}, and returns
   * the same handle.
   */
  bipartition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.partition(local, remote);
  }

  /**
   * Cuts a link in one direction, so that what `local` sends no longer reaches `remote`. Without `remote`, what `local`
   * sends reaches no peer. Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if there is no link to cut, such as from a node to itself.
   * @throws {AtomixError} `Unavailable` if both ends of a link are stopped.
   */
  unipartition(local: NodeReference, remote?: Target): Promise<Undo> {
    return this.cut((nodes) => linksFrom(nodes, local, remote));
  }

  /**
   * Restores links in both directions, however many partitions have cut them. Give two nodes to restore the link
   * between them, one node to restore all its links, or none to restore every link. Packet faults stay in place.
   */
  async heal(local?: Target, remote?: Target): Promise<void> {
    const nodes = await this.context.location.requireNodes();
    const [first, second] = isGiven(local) ? [local, remote] : [remote, null];
    // Null stands for every link.
    const links = isGiven(first) ? bothWays(linksFrom(nodes, first, second)) : null;
    await this.context.faults.healLinks(nodes, links);
  }

  /**
   * Splits the running nodes into two halves that cannot reach each other. The nodes are sorted by name, and those at
   * odd positions are cut off from those at even positions. Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if fewer than two nodes are running.
   */
  partitionHalves(): Promise<Undo> {
    return this.cut((nodes) => linksBetweenHalves(runningNodes(nodes)));
  }

  /**
   * Splits the running nodes as {@link Network.partitionHalves} does, except for one bridge node that keeps all its
   * links. By default the bridge is a random running node. Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if fewer than two nodes are running besides the bridge.
   */
  partitionBridge(node?: Target): Promise<Undo> {
    return this.cut((nodes) => {
      const bridge = targetOrRandomNode(nodes, node);
      return linksBetweenHalves(runningNodes(nodes).filter((other) => other !== bridge));
    });
  }

  /**
   * Cuts one node off from all its peers, in both directions. By default a random running node is chosen. Returns a
   * handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if the cluster has only one node.
   */
  partitionIsolate(node?: Target): Promise<Undo> {
    return this.cut((nodes) => bothWays(linksFrom(nodes, targetOrRandomNode(nodes, node), null)));
  }

  /**
   * Cuts a random running node off from all its peers, in both directions. Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if the cluster has only one node, or no node is running.
   */
  partitionRandom(): Promise<Undo> {
    return this.partitionIsolate();
  }

  /**
   * Delays the messages that a node receives from its peers, by default by 50 ms with 10 ms of jitter. Without `node`,
   * every running node is affected. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  delay(node?: Target, options?: DelayOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  delay(options: DelayOptions): Promise<Undo>;
  async delay(first?: Target | DelayOptions, second?: DelayOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, delayFault(options));
  }

  /**
   * Drops some of the messages that peers send to a node. The default probability is 2%, with a correlation of 25%.
   * Without `node`, every running node is affected. Returns a handle that heals this fault.
   *
   * With the `container` driver, and on Kubernetes where the pods have the kernel injector, the kernel drops packets
   * instead of whole messages and ignores `correlation`.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  drop(node?: Target, options?: ChanceOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  drop(options: ChanceOptions): Promise<Undo>;
  async drop(first?: Target | ChanceOptions, second?: ChanceOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, chanceFault('drop', options));
  }

  /**
   * Reorders some of the messages that peers send to a node, by letting the next message overtake them. The default
   * probability is 2%, with a correlation of 50%. Without `node`, every running node is affected. Returns a handle that
   * heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  reorder(node?: Target, options?: ChanceOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  reorder(options: ChanceOptions): Promise<Undo>;
  async reorder(first?: Target | ChanceOptions, second?: ChanceOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, chanceFault('reorder', options));
  }

  /**
   * Duplicates some of the messages that peers send to a node. The default probability is 0.5%, with a correlation of
   * 5%. Without `node`, every running node is affected. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  duplicate(node?: Target, options?: ChanceOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  duplicate(options: ChanceOptions): Promise<Undo>;
  async duplicate(first?: Target | ChanceOptions, second?: ChanceOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, chanceFault('duplicate', options));
  }

  /**
   * Flips a bit in some of the messages that peers send to a node, so that they fail their checksum. The default
   * probability is 2%. Without `node`, every running node is affected. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  corrupt(node?: Target, options?: Pick<ChanceOptions, 'probability'>): Promise<Undo>;
  /** Injects the same fault into every running node. */
  corrupt(options: Pick<ChanceOptions, 'probability'>): Promise<Undo>;
  async corrupt(
    first?: Target | Pick<ChanceOptions, 'probability'>,
    second?: Pick<ChanceOptions, 'probability'>,
  ): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, chanceFault('corrupt', options));
  }

  /**
   * Heals the `delay`, `drop`, `reorder`, `duplicate` and `corrupt` faults of a node, or by default of every node.
   * Partitions stay in place: {@link Network.heal} ends those.
   */
  restore(node?: Target): Promise<void> {
    return healFaults(this.context, node, 'packets');
  }

  /** @internal */
  private async cut(linksOf: (nodes: NodeRecord[]) => Link[]): Promise<Undo> {
    const nodes = await this.context.location.requireNodes();
    const links = linksOf(nodes);
    if (links.length === 0)
      throw invalid('This partition would cut no link. It takes more nodes, or two different ones.');
    return this.context.faults.cutLinks(nodes, links);
  }

  private async networkField(name: 'subnet' | 'gateway'): Promise<string | null> {
    return (await (await this.context.location.driver()).network())?.[name] ?? null;
  }

  /** @internal */
  private containerLifecycle(): Promise<Lifecycle> {
    const { location } = this.context;
    if (location.driverName !== 'container')
      throw unsupported(location.driverName, 'make or remove a network', 'container');
    return location.requireLifecycle('make or remove a network');
  }
}

/** @internal Tells a leading node from leading options. A node is given by its id, its name, or an object with a name. */
export function splitTarget<Options extends object>(
  first: Target | Options,
  second: Options | undefined,
): [Target, Options | undefined] {
  const isOptions = typeof first === 'object' && first !== null && !('name' in first);
  return isOptions ? [null, first] : [first, second];
}

/** @internal */
export async function injectFault(context: TestContext, node: Target, fault: NodeFault): Promise<Undo> {
  const nodes = await context.location.requireNodes();
  const targets = isGiven(node) ? [getNodeOrThrow(nodes, node)] : runningNodes(nodes);
  return context.faults.injectNodeFault(nodes, targets, fault);
}

/** @internal */
export async function healFaults(context: TestContext, node: Target, group: FaultGroup): Promise<void> {
  const nodes = await context.location.requireNodes();
  await context.faults.healNodeFaults(nodes, isGiven(node) ? [getNodeOrThrow(nodes, node)] : nodes, group);
}

function isGiven(target: Target): target is NodeReference {
  return target !== undefined && target !== null;
}

function runningNodes(nodes: readonly NodeRecord[]): NodeRecord[] {
  const found = nodes.filter(({ isRunning }) => isRunning);
  if (found.length === 0) throw invalid('No node is running. Start one first.');
  return found;
}

function targetOrRandomNode(nodes: readonly NodeRecord[], target: Target): NodeRecord {
  if (isGiven(target)) return getNodeOrThrow(nodes, target);
  const candidates = runningNodes(nodes);
  return candidates[randomInt(candidates.length)] as NodeRecord;
}

function linksFrom(nodes: readonly NodeRecord[], local: NodeReference, remote: Target): Link[] {
  const receivers = isGiven(remote) ? [getNodeOrThrow(nodes, remote).name] : nodes.map(({ name }) => name);
  return linksBetween([getNodeOrThrow(nodes, local).name], receivers);
}

function linksBetweenHalves(nodes: readonly NodeRecord[]): Link[] {
  const names = nodes.map(({ name }) => name).sort();
  const side = (parity: number): string[] => names.filter((_, position) => position % 2 === parity);
  return bothWays(linksBetween(side(0), side(1)));
}
