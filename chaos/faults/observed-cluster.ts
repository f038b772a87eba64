import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { leadersOf, type LedPartition, nodeProblem } from '../../admin/cluster-health.js';
import { isCrash } from '../../protocol/faults.js';
import type { Fault, FaultList, NodeStatus } from '../../protocol/messages.js';
import type { Member } from '../../protocol/node-addresses.js';
import type { Placements } from './placements.js';

/** From these on, a node is as good as cut off. */
const graveLoss = 0.3;
export const graveDelayMs = 500;
/** A vote takes two syncs. */
export const graveSyncDelayMs = graveDelayMs / 2;

export interface Sight {
  readonly members: readonly Member[];
  /** Of the supervisors that answered, and why each of the others did not. */
  readonly lists: ReadonlyMap<string, FaultList>;
  readonly unreachable: ReadonlyMap<string, string>;
  readonly admin: ClusterAdmin;
}

/** One look at a cluster and the faults in it. */
export class ObservedCluster implements Sight {
  readonly members: Sight['members'];
  readonly lists: Sight['lists'];
  readonly unreachable: Sight['unreachable'];
  readonly admin: ClusterAdmin;
  readonly leaders: readonly (LedPartition | null)[];

  constructor({ members, lists, unreachable, admin }: Sight) {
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

  answers(name: string): boolean {
    return this.admin.nodes.some((node) => node.name === name);
  }

  /** Whether the node has caught up since its start, and its vote counts. */
  isReady(name: string): boolean {
    return this.admin.nodes.some((node) => node.name === name && node.ready && !hasLostTail(node));
  }

  /** What is wrong that no fault in force accounts for, or null. */
  healthProblem(): string | null {
    for (const name of this.names) {
      const isHalted = this.lists.get(name)?.faults.some(isHalting);
      if (!isHalted && !this.answers(name)) return `${name} does not answer`;
    }
    const leaderless = this.leaders.length === 0 ? 0 : this.leaders.indexOf(null);
    if (leaderless >= 0) return `partition ${leaderless} has no leader`;
    const mayLag = this.faults.some(isGrave);
    for (const node of this.admin.nodes) {
      const problem = mayLag && this.isReady(node.name) ? null : nodeProblem(node, this.leaders);
      if (problem !== null) return `${node.name} is not healthy: ${problem}`;
    }
    return this.rebuildProblem();
  }

  /** A rebuilt node is ready as soon as it votes. Until its former id is dropped, that id is a voter that is down. */
  rebuildProblem(): string | null {
    for (const [partition, led] of this.leaders.entries()) {
      const names = led?.status.members.map(({ name }) => name) ?? [];
      const repeated = names.find((name, position) => names.indexOf(name) !== position);
      if (repeated !== undefined) return `${repeated} is being rebuilt in partition ${partition}`;
    }
    return null;
  }

  /** Why some copy of the data is not whole and up to date, or null. Here no fault in force is an excuse. */
  redundancyProblem(): string | null {
    const silent = this.names.find((name) => !this.answers(name));
    if (silent !== undefined) return `${silent} does not answer`;
    const problem = this.healthProblem();
    if (problem !== null) return problem;
    for (const [partition, led] of this.leaders.entries()) {
      const behind = led?.status.members.find(({ voter, caughtUp }) => !voter || !caughtUp);
      if (behind) return `${behind.name} is behind in partition ${partition}`;
      if (led?.status.convergedGeneration === 0) return `partition ${partition} is changing its members`;
    }
    const copying = this.admin.nodes.find(({ flowsPending }) => flowsPending > 0);
    return copying ? `${copying.name} has flows that are not backed up` : null;
  }

  /** Whether each partition would keep a connected majority: as things are, or in a cluster with no other trouble. */
  keepsQuorum(added: Placements, { alone }: { alone: boolean }): boolean {
    const faultsOf = (name: string): Fault[] => [
      ...(added.get(name) ?? []),
      ...(alone ? [] : (this.lists.get(name)?.faults ?? [])),
    ];
    const isUp = ({ name }: Member): boolean =>
      (alone || this.isReady(name)) &&
      !faultsOf(name).some((fault) => isGrave(fault) && fault.effect?.$case !== 'cut');
    const cuts = (holder: Member, other: Member): boolean =>
      faultsOf(holder.name).some(
        ({ effect, fromPeers, toPeers }) =>
          effect?.$case === 'cut' && [...fromPeers, ...toPeers].includes(other.advertisedAddress),
      );
    const hasMajority = (led: LedPartition | null): boolean => {
      const voters = led?.status.members.filter(({ voter }) => voter) ?? [];
      const up = this.members.filter(
        (member) => isUp(member) && voters.some(({ name }) => name === member.name),
      );
      const reachedBy = (hub: Member): number =>
        up.filter((other) => !cuts(hub, other) && !cuts(other, hub)).length;
      return up.some((hub) => 2 * reachedBy(hub) > voters.length);
    };
    return this.leaders.length > 0 && this.leaders.every(hasMajority);
  }
}

function hasLostTail({ partitions }: NodeStatus): boolean {
  return partitions.some(({ lostTail, role }) => lostTail && role !== 'none');
}

export function isHalting(fault: Fault): boolean {
  return isCrash(fault) || fault.effect?.$case === 'pause';
}

/** Whether it can take a member out of a majority. */
export function isGrave(fault: Fault): boolean {
  const { effect } = fault;
  if (effect?.$case === 'drop' || effect?.$case === 'corrupt') return effect.value.probability >= graveLoss;
  // One late message holds up those behind it, so the tail counts.
  if (effect?.$case === 'delay') return effect.value.meanMs + 3 * effect.value.jitterMs >= graveDelayMs;
  if (effect?.$case === 'slowDisk') return effect.value.delayMs >= graveSyncDelayMs;
  if (effect?.$case === 'fullDisk' || effect?.$case === 'failingDisk') return true;
  return effect?.$case === 'cut' || isHalting(fault);
}
