import { formatDuration } from '../../base/duration.js';
import { parseDuration } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { ExperimentSpec, FaultSpec } from '../../protocol/resources/experiment.js';

const everyMsMin = 1_000;

/** Checks the rules that the schema cannot express. Returns the first problem as `field: problem`, or null. */
export function specProblem({ duration, workload, faults }: ExperimentSpec): string | null {
  const durationMs = duration === undefined ? Infinity : parseDuration(duration);
  if (durationMs === 0) return 'spec.duration: it must be above 0s.';
  if (faults.length === 0 && !workload) return 'spec: there is nothing to do. Add faults or a workload.';
  if (workload && (durationMs / 1_000) * workload.opsPerSecond > limits.experimentCalls) {
    return `spec.workload: a run may make ${limits.experimentCalls} calls. Lower opsPerSecond or the duration.`;
  }
  if (workload && durationMs > limits.experimentWorkloadMs) {
    return `spec.duration: with a workload it may be ${formatDuration(limits.experimentWorkloadMs)}.`;
  }
  for (const [position, fault] of faults.entries()) {
    const problem = faultProblem(fault, durationMs);
    if (problem !== null) return `spec.faults.${position}.${problem}`;
  }
  return null;
}

function faultProblem(fault: FaultSpec, durationMs: number): string | null {
  const { latency, slowDisk, stress, partition, drop, injector, every, members, target } = fault;
  const forMs = parseDuration(fault.for);
  if (forMs === 0 || forMs > limits.faultMs)
    return `for: it must be from 1ms to ${formatDuration(limits.faultMs)}.`;
  if (every !== undefined && parseDuration(every) < everyMsMin) return 'every: it must be at least 1s.';
  if (parseDuration(fault.after) >= durationMs) return 'after: the experiment ends before that. Shorten it.';
  if (injector === 'Kernel' && !partition && !drop)
    return 'injector: Kernel makes only partitions and drops.';
  const isTooLong = (delay: string): boolean => parseDuration(delay) > limits.faultDelayMs;
  if (latency && (isTooLong(latency.delay) || isTooLong(latency.jitter))) {
    return `latency: its delay and jitter may be ${formatDuration(limits.faultDelayMs)}.`;
  }
  if (slowDisk && isTooLong(slowDisk.delay)) {
    return `slowDisk: its delay may be ${formatDuration(limits.faultDelayMs)}.`;
  }
  if (stress && stress.cpu + stress.io + stress.memory + stress.disk > limits.stressWorkers) {
    return `stress: it may have ${limits.stressWorkers} workers in all.`;
  }
  if (partition?.shape === 'Pair' && (target === 'All' || (members?.length ?? 0) > 2)) {
    return 'partition: a Pair takes one target, or one or two members.';
  }
  const targetsSomeMembers = members !== undefined || (target ?? 'All') !== 'All';
  if (fault.restart && targetsSomeMembers)
    return 'restart: it hits every member. For some of them, use crash.';
  return null;
}
