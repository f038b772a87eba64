// Decides which members one round of a fault hits, and how. A round is one injection of one entry of `spec.faults`.
// This file does no I/O.
import { formatDuration } from '../../base/duration.js';
import type { Random } from '../../base/random.js';
import { parseDuration } from '../../protocol/checks.js';
import { type FaultEffect, isCrash } from '../../protocol/faults.js';
import type { Fault } from '../../protocol/messages.js';
import { type FaultKind, faultKinds, type FaultSpec } from '../../protocol/resources/experiment.js';
import { isDisruptive, type ObservedCluster } from '../faults/observed-cluster.js';
import {
  bothWays,
  type FaultSettings,
  linksBetween,
  placeCut,
  placeOnTargets,
  reversed,
} from '../faults/placements.js';

const killKinds: readonly FaultKind[] = ['podKill', 'crash', 'restart'];
const destructiveKinds: readonly FaultKind[] = ['damagedTail', 'lostVolume'];
const linkKinds: readonly FaultKind[] = ['latency', 'drop', 'reorder', 'duplicate', 'corrupt'];
const namesShownMax = 5;

export interface Round {
  readonly description: string;
  readonly members: string[];
  /** What carries the fault out: the node's own messaging code, the kernel's packet filter, or the supervisor. */
  readonly injector: 'Transport' | 'Kernel' | 'Supervisor';
  /** The faults to send to each member's supervisor, by member name. */
  readonly placements: ReadonlyMap<string, Fault[]>;
}

/**
 * A round that must `wait` stays due, and its `why` completes the sentence "It waited for ...". A round gets `skip` if
 * it could not run even in a healthy cluster. `grave` is the name that the experiment's status uses for a disruptive
 * round (see `isDisruptive`).
 */
export type RoundDecision =
  | { readonly kind: 'inject'; readonly round: Round; readonly grave: boolean }
  | { readonly kind: 'wait' | 'skip'; readonly why: string };

export interface RoundContext {
  readonly id: string;
  readonly durationMs: number;
  readonly allowQuorumLoss: boolean;
  readonly observed: ObservedCluster;
  readonly random: Random;
}

interface TargetSelection {
  readonly targets: string[];
  /** A suffix for the round's description, such as ", the leader of partition 1". */
  readonly role: string;
}

export function kindOf(spec: FaultSpec): FaultKind {
  return faultKinds.find((kind) => spec[kind] !== undefined) as FaultKind;
}

export function decideRound(spec: FaultSpec, context: RoundContext): RoundDecision {
  const { observed } = context;
  const kind = kindOf(spec);
  const problem = startProblem(kind, observed);
  if (problem !== null) return { kind: 'wait', why: `health: ${problem}` };
  const selection = selectTargets(spec, context);
  if ('why' in selection) return selection;
  const absent = selection.targets.find((name) => observed.unreachable.has(name));
  if (absent) return { kind: 'wait', why: `${absent} to answer` };
  // Only a ready node may be paused. The health check before a kill excuses a paused node, so a pause would hide that
  // the node is still catching up.
  const unready = selection.targets.find((name) => !observed.isReady(name));
  if (kind === 'pause' && unready && !context.allowQuorumLoss) {
    return { kind: 'wait', why: `${unready} to be ready` };
  }

  const round = buildRound(spec, selection, context);
  if (round.placements.size === 0) {
    return { kind: 'skip', why: 'It would cut no link. Hit fewer members, or add nodes to the cluster.' };
  }
  const grave = [...round.placements.values()].flat().some(isDisruptive);
  // A restart stops every member by definition, so asking for one already allows the loss of quorum.
  const needsQuorum = grave && !context.allowQuorumLoss && kind !== 'restart';
  if (!needsQuorum || observed.keepsQuorum(round.placements, { assumeHealthy: false }))
    return { kind: 'inject', round, grave };
  // Only a leader reports a partition's voters, so without every leader the round cannot be ruled out for good.
  const isKnown = observed.leaders.length > 0 && !observed.leaders.includes(null);
  if (!isKnown || observed.keepsQuorum(round.placements, { assumeHealthy: true })) {
    return { kind: 'wait', why: 'a time when it leaves every partition a majority' };
  }
  const why = destructiveKinds.includes(kind)
    ? 'It would leave a partition without a majority of whole copies. Keep at least 3 copies and hit a minority, ' +
      'or set spec.allowQuorumLoss to risk the data.'
    : 'It would leave a partition without a majority. Set spec.allowQuorumLoss to allow that.';
  return { kind: 'skip', why };
}

/** Returns why the cluster is not healthy enough for this kind of fault, or null if the fault may start. */
function startProblem(kind: FaultKind, observed: ObservedCluster): string | null {
  if (destructiveKinds.includes(kind)) {
    return observed.faults.some(isDisruptive) ? 'a disruptive fault is active' : observed.redundancyProblem();
  }
  if (!killKinds.includes(kind)) return null;
  return observed.faults.some(isCrash) ? 'the last kill is not over' : observed.healthProblem();
}

function selectTargets(
  spec: FaultSpec,
  { observed, random }: RoundContext,
): TargetSelection | Exclude<RoundDecision, { kind: 'inject' }> {
  const { names, leaders } = observed;
  const { target = 'Random', members } = spec;
  if (spec.restart || (!members && target === 'All')) return { targets: names, role: '' };
  if (members) {
    const unknownMember = members.find((name) => !names.includes(name));
    if (unknownMember === undefined) return { targets: [...new Set(members)], role: '' };
    const why = `The cluster has no member ${JSON.stringify(unknownMember)}. It has ${formatNames(names)}.`;
    return { kind: 'skip', why };
  }
  if (target === 'Random') return { targets: [random.pick(names)], role: '' };

  const partition = random.int(0, Math.max(0, leaders.length - 1));
  const led = leaders[partition];
  if (!led) return { kind: 'wait', why: `partition ${partition} to have a leader` };
  if (target === 'Leader')
    return { targets: [led.leader.name], role: `, the leader of partition ${partition}` };
  const followers = names.filter(
    (name) => name !== led.leader.name && led.status.members.some((member) => member.name === name),
  );
  if (followers.length === 0)
    return { kind: 'skip', why: `Partition ${partition} has no follower. Add nodes.` };
  return { targets: [random.pick(followers)], role: `, a follower in partition ${partition}` };
}

function buildRound(
  spec: FaultSpec,
  { targets, role }: TargetSelection,
  { id, durationMs, observed, random }: RoundContext,
): Round {
  const isKernelSupported = spec.partition !== undefined || spec.drop !== undefined;
  const byKernel = spec.injector
    ? spec.injector === 'Kernel'
    : isKernelSupported && observed.hasKernelInjector;
  const settings: FaultSettings = { id, remainingMs: durationMs, seed: random.seed(), byKernel };
  const linkInjector = byKernel ? 'Kernel' : 'Transport';
  if (spec.partition) {
    const { near, far, words } = sidesOf(spec.partition.shape, { targets, role }, observed.names, random);
    const outgoing = linksBetween(near, far);
    const { direction } = spec.partition;
    const links = { Both: bothWays(outgoing), Outgoing: outgoing, Incoming: reversed(outgoing) }[direction];
    const placements = placeCut(links, observed.members, settings);
    // An unreachable member gets no fault. The member at the other end of each link enforces the cut alone.
    for (const name of observed.unreachable.keys()) placements.delete(name);
    const description = `partition ${words}${direction === 'Both' ? '' : `, ${direction.toLowerCase()} only`}`;
    return { description, members: [...new Set([...targets, ...near])], injector: linkInjector, placements };
  }
  const { effect, words } = effectOf(spec);
  return {
    description: `${kindOf(spec)} ${words} ${formatNames(targets)}${role}`,
    members: targets,
    injector: linkKinds.includes(kindOf(spec)) ? linkInjector : 'Supervisor',
    placements: placeOnTargets(effect, targets, observed.members, settings),
  };
}

/**
 * Splits the members into the two sides of a network partition. Each link from `near` to `far` will be cut. The targets
 * are in `near`, except in a `Bridge`, where they are on neither side, and in a `Pair`, which has one member on each
 * side. `words` goes into the round's description.
 */
function sidesOf(
  shape: NonNullable<FaultSpec['partition']>['shape'],
  { targets, role }: TargetSelection,
  names: readonly string[],
  random: Random,
): { near: string[]; far: string[]; words: string } {
  const others = random.shuffle(names.filter((name) => !targets.includes(name)));
  const between = (near: string[], far: string[], suffix: string): ReturnType<typeof sidesOf> => {
    return { near, far, words: `of ${formatNames(near)} from ${formatNames(far)}${suffix}` };
  };
  switch (shape) {
    case 'Isolate':
      return { near: targets, far: [...names], words: `isolates ${formatNames(targets)}${role}` };
    case 'Halves': {
      const joining = others.splice(0, Math.max(0, Math.floor(names.length / 2) - targets.length));
      return between([...targets, ...joining], others, '');
    }
    case 'Bridge': {
      const near = others.splice(0, Math.floor(others.length / 2));
      return between(near, others, `, bridged by ${formatNames(targets)}${role}`);
    }
    case 'Pair':
      return between(targets.slice(0, 1), [...targets, ...others].slice(1, 2), '');
  }
}

function effectOf(spec: FaultSpec): { effect: FaultEffect; words: string } {
  if (spec.latency) {
    const { delay, jitter, correlation, distribution } = spec.latency;
    const meanMs = parseDuration(delay);
    const value = { meanMs, jitterMs: parseDuration(jitter), correlation, distribution };
    return { effect: { $case: 'delay', value }, words: `of ${formatDuration(meanMs)} to` };
  }
  for (const $case of ['drop', 'reorder', 'duplicate', 'corrupt'] as const) {
    const value = spec[$case];
    if (value)
      return { effect: { $case, value }, words: `${Number((value.probability * 100).toFixed(3))}% to` };
  }
  if (spec.stress) {
    const { memoryMiB, ...given } = spec.stress;
    const workers = Object.values(given).some((count) => count > 0) ? given : { ...given, cpu: 1 };
    const used = Object.entries(workers).flatMap(([resource, count]) => (count > 0 ? resource : []));
    const value = { ...workers, memoryBytes: memoryMiB * 2 ** 20 };
    return { effect: { $case: 'stress', value }, words: `of ${used.join(', ')} on` };
  }
  if (spec.slowDisk) {
    const delayMs = parseDuration(spec.slowDisk.delay);
    return { effect: { $case: 'slowDisk', value: { delayMs } }, words: `of ${formatDuration(delayMs)} on` };
  }
  for (const $case of ['fullDisk', 'failingDisk', 'damagedTail', 'lostVolume'] as const) {
    if (spec[$case]) return { effect: { $case, value: {} }, words: 'on' };
  }
  if (spec.pause) return { effect: { $case: 'pause', value: {} }, words: 'of' };
  return { effect: { $case: 'crash', value: { endsWithPod: spec.podKill !== undefined } }, words: 'of' };
}

function formatNames(names: readonly string[]): string {
  const more = names.length > namesShownMax ? ` and ${names.length - namesShownMax} more` : '';
  return names.slice(0, namesShownMax).join(', ') + more;
}
