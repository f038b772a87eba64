import { checkInteger, checkText, invalid } from './checks.js';
import { limits } from './limits.js';
import type { Fault } from './messages.js';

export type FaultEffect = NonNullable<Fault['effect']>;

export const distributions = ['Normal', 'Uniform', 'Pareto', 'ParetoNormal'] as const;
export type Distribution = (typeof distributions)[number];

/** A file in a node's data folder. It lists, one per line, the ids of faults to heal when the node next starts. */
export const pendingHealsFile = 'faults-to-lift';

/** Whether healing `path` heals the fault `id`. Ids are paths: "a" covers "a/b", and "" covers every fault. */
export function isUnderPath(id: string, path: string): boolean {
  return path === '' || id === path || id.startsWith(`${path}/`);
}

/** Whether the fault destroys a node's copy of data, which the cluster must then repair. */
export function isDestructive({ effect }: Fault): boolean {
  return effect?.$case === 'damagedTail' || effect?.$case === 'lostVolume';
}

/** Whether the fault kills the node's process and keeps it down. */
export function isCrash(fault: Fault): boolean {
  return fault.effect?.$case === 'crash' || isDestructive(fault);
}

export function checkFault({ id, remainingMs, byKernel, fromPeers, toPeers, effect }: Fault): void {
  checkText("a fault's id", id, limits.nameBytes);
  checkInteger("a fault's duration in milliseconds", remainingMs, 1, limits.faultMs);
  checkInteger("the number of a fault's peers", fromPeers.length + toPeers.length, 0, 2 * limits.nodes);
  if (effect === undefined) throw invalid('this node does not know the fault. Upgrade its image.');
  if (byKernel && effect.$case !== 'cut' && effect.$case !== 'drop') {
    throw invalid('the kernel injector makes only partitions and drops. Use the transport injector.');
  }
  checkEffect(effect);
}

function checkEffect(effect: FaultEffect): void {
  switch (effect.$case) {
    case 'delay':
      checkRange('a delay in milliseconds', effect.value.meanMs, limits.faultDelayMs);
      checkRange('a jitter in milliseconds', effect.value.jitterMs, limits.faultDelayMs);
      checkRange('a correlation', effect.value.correlation, 1);
      if (distributions.some((known) => known === effect.value.distribution)) return;
      throw invalid(`a distribution must be one of ${distributions.join(', ')}.`);
    case 'drop':
    case 'reorder':
    case 'duplicate':
    case 'corrupt':
      checkRange('a probability', effect.value.probability, 1);
      return checkRange('a correlation', effect.value.correlation, 1);
    case 'stress': {
      const { cpu, io, memory, disk, memoryBytes } = effect.value;
      checkInteger('the number of stress workers', cpu + io + memory + disk, 1, limits.stressWorkers);
      return checkInteger("a memory worker's bytes", memoryBytes, 0, limits.stressMemoryBytes);
    }
    case 'slowDisk':
      return checkRange("a disk's delay in milliseconds", effect.value.delayMs, limits.faultDelayMs);
    default:
  }
}

function checkRange(what: string, value: number, max: number): void {
  if (!(value >= 0 && value <= max)) throw invalid(`${what} must be from 0 to ${max}, and this is ${value}.`);
}
