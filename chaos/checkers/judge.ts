import { groupBy } from '../../base/group-by.js';
import type { Call, History, PrimitiveHistory } from '../history/history.js';
import { checkMutualExclusion } from './mutual-exclusion.js';
import { checkEvents } from './events.js';
import { inconclusive, type Finding } from './finding.js';
import { checkLinearizable } from './linearizability.js';
import { models } from './models.js';
import { checkQueue } from './queue.js';
import { checkRecovery, longestOutageMs } from './recovery.js';
import type { Budget } from './search.js';

export const defaultSearchSteps = 30_000_000;
const findingsMax = 20;

export interface CallCounts {
  readonly ok: number;
  readonly failed: number;
  readonly unknown: number;
}

/** The verdict on a history. The reason, message and proof are those of the first finding. */
export interface Judgement extends Omit<Finding, 'verdict'> {
  readonly verdict: 'Passed' | Finding['verdict'];
  /** Failures come before inconclusive findings. */
  readonly findings: readonly Finding[];
  readonly calls: CallCounts;
  readonly longestOutageMs: number;
}

/** Runs every checker on a history. `searchSteps` bounds the linearizability search over all keys together. */
export function judge(history: History, searchSteps: number = defaultSearchSteps): Judgement {
  const budget = { steps: searchSteps };
  const all = [
    ...checkCompleteness(history),
    ...[...history.primitives.values()].flatMap((primitive) => [...checkPrimitive(primitive, budget)]),
    ...checkReplicas(history),
    ...checkRecovery(history),
  ];
  const isFailure = ({ verdict }: Finding): number => Number(verdict === 'Failed');
  const findings = all.sort((a, b) => isFailure(b) - isFailure(a)).slice(0, findingsMax);
  const calls = countCalls(history.calls);
  const passed = {
    verdict: 'Passed',
    reason: 'PromisesKept',
    message: `Every check held, over ${formatCount(calls.ok, 'successful call')} and ${formatCount(history.faults.size, 'fault')}.`,
    proof: [],
  } as const;
  return { ...(findings[0] ?? passed), findings, calls, longestOutageMs: longestOutageMs(history) };
}

export function countCalls(calls: readonly Call[]): CallCounts {
  const count = (outcome: Call['outcome']): number => calls.filter((call) => call.outcome === outcome).length;
  return { ok: count('ok'), failed: count('fail'), unknown: count('unknown') };
}

function* checkPrimitive(primitive: PrimitiveHistory, budget: Budget): Generator<Finding> {
  const model = models[primitive.kind];
  // Queues, locks and elections have no sequential model, because a session's expiry changes them without a call.
  if (model) yield* checkLinearizable(withoutRebuilt(primitive), model, budget);
  else if (primitive.kind === 'WorkQueue') yield* checkQueue(primitive);
  else yield* checkMutualExclusion(primitive);
  yield* checkEvents(primitive);
}

function* checkCompleteness({ end, primitives }: History): Generator<Finding> {
  if (end === null) yield inconclusive('Unfinished', 'The history is cut short: it has no end line.');
  // Doubts are the reasons that the run itself gave why it must not pass, such as a fault that never took effect.
  for (const message of end?.doubts ?? []) yield inconclusive('Incomplete', message);
  if (primitives.size === 0) yield inconclusive('NothingSucceeded', 'The run used no primitive.');
  for (const [kind, ofKind] of groupBy(primitives.values(), (primitive) => primitive.kind)) {
    if (ofKind.some(({ calls }) => calls.some(isSuccessfulChange))) continue;
    const message = `No change of any ${kind} succeeded, so there was nothing to check.`;
    yield inconclusive('NothingSucceeded', message);
  }
}

function isSuccessfulChange(call: Call): boolean {
  // A `take` alone does not count, as it succeeds on an empty queue too. An `acquire` gives its token, which is null if
  // the wait timed out.
  const changedNoData = call.function === 'take' || (call.function === 'acquire' && call.output[0] === null);
  return call.outcome === 'ok' && !call.isRead && !changedNoData;
}

/**
 * Drops the flow table calls that a rebuild makes impossible to check. A device that lost every in-sync replica reports
 * a rebuild, and may have lost its last writes. So a flow that was already in use is judged only up to the last time
 * that its device was observed not to have been rebuilt. A key has the form `DEVICE/FLOW`.
 */
export function withoutRebuilt(primitive: PrimitiveHistory): PrimitiveHistory {
  const rebuilds = primitive.notes.filter((note) => note.function === 'rebuilt');
  if (rebuilds.length === 0) return primitive;
  const calls = [...groupBy(primitive.calls, (call) => call.key)].flatMap(([key, ofKey]) => {
    const firstLine = ofKey[0]?.line ?? 0;
    const rebuild = rebuilds.find(
      ({ value: [device], line }) => key.startsWith(`${device}/`) && line > firstLine,
    );
    if (!rebuild) return ofKey;
    const [, lastSeenIntactMs] = rebuild.value;
    return truncateCalls(Number(lastSeenIntactMs), ofKey);
  });
  return { ...primitive, calls };
}

/** Cuts the calls off at `timeMs`. A successful call that was still running then gets an unknown outcome. */
function truncateCalls(timeMs: number, calls: readonly Call[]): Call[] {
  const begun = calls.filter(({ startMs }) => startMs <= timeMs);
  return begun.map((call) =>
    call.endMs > timeMs && call.outcome === 'ok' ? { ...call, outcome: 'unknown', output: [] } : call,
  );
}

/** The replicas of each partition must have the same state. The check is skipped if the run did not compare them. */
function* checkReplicas({ end }: History): Generator<Finding> {
  const replicas = end?.replicas;
  if (replicas?.outcome === 'differ') {
    const message = 'The replicas of a partition did not have the same state.';
    yield { verdict: 'Failed', reason: 'ReplicasDiffer', message, proof: [replicas.message] };
  }
  if (replicas?.outcome === 'unknown') {
    yield inconclusive('ReplicasUnverified', `The replicas could not be compared. ${replicas.message}`);
  }
}

function formatCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
