import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { leadersOf, type LeaderView, nodeProblem } from '../../admin/cluster-health.js';
import { isCrash } from '../../protocol/faults.js';
import type { Fault, FaultList, NodeStatus } from '../../protocol/messages.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';
import type { Placements } from './placements.js';

/** At or above these levels of loss or delay, a node counts as cut off. */
const disruptiveLossProbability = 0.3;
export const disruptiveDelayMs = 500;
/** Half of the network limit, because a vote takes two disk syncs. */
export const disruptiveSyncDelayMs = disruptiveDelayMs / 2;

export interface ClusterObservation {
  readonly members: readonly MemberAddresses[];
  /** The active faults of each member whose supervisor answered. */
  readonly lists: ReadonlyMap<string, FaultList>;
  /** The error of each member whose supervisor did not answer. */
  readonly unreachable: ReadonlyMap<string, string>;
  readonly admin: ClusterAdmin;
}

/** The state of a cluster and its active faults, as observed at one moment. */
export class ObservedCluster implements ClusterObservation {
  readonly members: ClusterObservation['members'];
  readonly lists: ClusterObservation['lists'];
  readonly unreachable: ClusterObservation['unreachable'];
  readonly admin: ClusterAdmin;
  /** By partition, with null for a partition that has no leader. The list is empty if no node reports a partition. */
  readonly leaders: readonly (LeaderView | null)[];

  constructor({ members, lists, unreachable, admin }: ClusterObservation) {
    this.members = members;
    this.lists = lists;
    this.unreachable = unreachable;
    this.admin = admin;
    this.leaders = leadersOf(admin.nodes);
  }

  get names(): string[] {
    return this.members.map(({ name }) => name);
  }

  get faults(): Fault[] {
    return [...this.lists.values()].flatMap(({ faults }) => faults);
  }

  get hasKernelInjector(): boolean {
    return [...this.lists.values()].every((list) => list.hasKernelInjector);
  }

  isAnswering(name: string): boolean {
    return this.admin.nodes.some((node) => node.name === name);
  }

  /** Whether the node has caught up since it started, and its vote counts. */
  isReady(name: string): boolean {
    return this.admin.nodes.some((node) => node.name === name && node.ready && !hasLostTail(node));
  }

  /** Returns a problem that no active fault explains, or null if there is none. */
  healthProblem(): string | null {
    for (const name of this.names) {
      const isHalted = this.lists.get(name)?.faults.some(isHalting);
      if (!isHalted && !this.isAnswering(name)) return `${name} does not answer`;
    }
    // An empty list means that no leader is known at all, so the first partition is named as an example.
    const leaderless = this.leaders.length === 0 ? 0 : this.leaders.indexOf(null);
    if (leaderless >= 0) return `partition ${leaderless} has no leader`;
    // A disruptive fault explains why a replica is behind, so a node then only has to be ready.
    const mayLag = this.faults.some(isDisruptive);
    for (const node of this.admin.nodes) {
      const problem = mayLag && this.isReady(node.name) ? null : nodeProblem(node, this.leaders);
      if (problem !== null) return `${node.name} is not healthy: ${problem}`;
    }
    return this.rebuildProblem();
  }

  /**
   * Returns which node is still being rebuilt, or null. A node that has lost its data joins again under the same name
   * and a new id, and reports ready as soon as it votes. But until the partition drops the former id, that id counts as
   * a voter that is down, and the name is listed twice.
   */
  rebuildProblem(): string | null {
    for (const [partition, led] of this.leaders.entries()) {
      const names = led?.status.members.map(({ name }) => name) ?? [];
      const repeated = names.find((name, position) => names.indexOf(name) !== position);
      if (repeated !== undefined) return `${repeated} is being rebuilt in partition ${partition}`;
    }
    return null;
  }

  /** Returns why some copy of the data is incomplete or behind, or null. Active faults excuse nothing here. */
  redundancyProblem(): string | null {
    const silent = this.names.find((name) => !this.isAnswering(name));
    if (silent !== undefined) return `${silent} does not answer`;
    const problem = this.healthProblem();
    if (problem !== null) return problem;
    for (const [partition, led] of this.leaders.entries()) {
      const behind = led?.status.members.find(({ voter, caughtUp }) => !voter || !caughtUp);
      if (behind) return `${behind.name} is behind in partition ${partition}`;
      // `convergedGeneration` is 0 until the partition's committed members match the cluster's list of nodes.
      if (led?.status.convergedGeneration === 0) return `partition ${partition} is changing its members`;
    }
    // Flow tables are copied outside Raft, so the partitions' status does not cover them.
    const copying = this.admin.nodes.find(({ flowsPending }) => flowsPending > 0);
    return copying ? `${copying.name} has flows that are not backed up` : null;
  }

  /**
   * Whether every partition would keep a connected majority if the `added` faults were injected. With `assumeHealthy`,
   * the answer is for a cluster in which every node is ready and no other fault is active.
   */
  keepsQuorum(added: Placements, { assumeHealthy }: { assumeHealthy: boolean }): boolean {
    const faultsOf = (name: string): Fault[] => [
      ...(added.get(name) ?? []),
      ...(assumeHealthy ? [] : (this.lists.get(name)?.faults ?? [])),
    ];
    const isUp = ({ name }: MemberAddresses): boolean =>
      (assumeHealthy || this.isReady(name)) &&
      !faultsOf(name).some((fault) => isDisruptive(fault) && fault.effect?.$case !== 'cut');
    const cuts = (holder: MemberAddresses, other: MemberAddresses): boolean =>
      faultsOf(holder.name).some(
        ({ effect, fromPeers, toPeers }) =>
          effect?.$case === 'cut' && [...fromPeers, ...toPeers].includes(other.advertisedAddress),
      );
    const hasMajority = (led: LeaderView | null): boolean => {
      const voters = led?.status.members.filter(({ voter }) => voter) ?? [];
      const up = this.members.filter(
        (member) => isUp(member) && voters.some(({ name }) => name === member.name),
      );
      // A majority needs links only to one member that could lead it, the hub, and not between all its members.
      const reachedBy = (hub: MemberAddresses): number =>
        up.filter((other) => !cuts(hub, other) && !cuts(other, hub)).length;
      return up.some((hub) => 2 * reachedBy(hub) > voters.length);
    };
    return this.leaders.length > 0 && this.leaders.every(hasMajority);
  }
}

/** Whether a replica's Raft log may lack entries that it acknowledged. The role `none` means no replica here. */
function hasLostTail({ partitions }: NodeStatus): boolean {
  return partitions.some(({ lostTail, role }) => lostTail && role !== 'none');
}

/** Whether the fault stops the node's process from running. */
export function isHalting(fault: Fault): boolean {
  return isCrash(fault) || fault.effect?.$case === 'pause';
}

/** Whether the fault can keep a member from taking part in a majority. Any other fault is called mild. */
export function isDisruptive(fault: Fault): boolean {
  const { effect } = fault;
  if (effect?.$case === 'drop' || effect?.$case === 'corrupt')
    return effect.value.probability >= disruptiveLossProbability;
  // One late message delays all the messages behind it, so the mean plus three standard deviations is what counts.
  if (effect?.$case === 'delay') return effect.value.meanMs + 3 * effect.value.jitterMs >= disruptiveDelayMs;
  if (effect?.$case === 'slowDisk') return effect.value.delayMs >= disruptiveSyncDelayMs;
  if (effect?.$case === 'fullDisk' || effect?.$case === 'failingDisk') return true;
  return effect?.$case === 'cut' || isHalting(fault);
}
