import { isDeepStrictEqual } from 'node:util';
import type { Call, Change, MapHistory, Stored } from './history.js';
import { expectThat } from './invariants.js';

/**
 * Checks what clients saw of one map against `timeline`, the changes that its committed log really made.
 * A position is a number of changes: the map after that many.
 */
export function checkHistory({ calls, streams }: MapHistory, timeline: readonly Change[]) {
  const writtenAt = new Map<string, number>();
  for (const [index, { current }] of timeline.entries()) {
    if (current === null) continue;
    expectThat(!writtenAt.has(current.value), () => `the write of ${current.value} was applied twice`);
    writtenAt.set(current.value, index + 1);
  }
  const attempted = new Set(calls.map((call) => call.value));
  for (const value of writtenAt.keys()) expectThat(attempted.has(value), () => `nobody wrote ${value}`);

  checkOutcomes(calls, timeline, writtenAt);
  checkRealTime(calls, timeline, writtenAt);
  for (const stream of streams) checkStream(stream, timeline);
}

function checkOutcomes(calls: readonly Call[], timeline: readonly Change[], writtenAt: Map<string, number>) {
  const lastOfClient = new Map<number, number>();
  const transactions = new Map<number, boolean>();
  for (const call of calls.toSorted((a, b) => a.started - b.started)) {
    const { client, key, value, outcome, transaction } = call;
    if (value === undefined) continue;
    const position = writtenAt.get(value);
    if (transaction !== undefined) {
      const applied = position !== undefined;
      expectThat(
        (transactions.get(transaction) ?? applied) === applied,
        () => `half a transaction: ${show(call)}`,
      );
      transactions.set(transaction, applied);
    }
    if (outcome.kind === 'unknown') continue;
    if (outcome.kind !== 'wrote') {
      expectThat(position === undefined, () => `a write that was said not to happen did: ${show(call)}`);
      continue;
    }
    expectThat(position !== undefined, () => `an acknowledged write is lost: ${show(call)}`);
    const told = { key, current: { value, version: outcome.version }, previous: outcome.previous };
    expectThat(
      isDeepStrictEqual(timeline[position - 1], told),
      () => `a write got a wrong result: ${show(call)}`,
    );
    expectThat(
      position > (lastOfClient.get(client) ?? 0),
      () => `a client's writes changed order: ${show(call)}`,
    );
    lastOfClient.set(client, position);
  }
}

/** Every call must take effect no earlier than each call that ended before it started. */
function checkRealTime(calls: readonly Call[], timeline: readonly Change[], writtenAt: Map<string, number>) {
  const moments = calls.flatMap((call) => [
    { at: call.started, call, isStart: true },
    { at: call.ended, call, isStart: false },
  ]);
  const positions = new Map<Call, number>();
  let floor = 0;
  for (const { call, isStart } of moments.sort((a, b) => a.at - b.at)) {
    if (isStart) positions.set(call, earliestPosition(call, floor, { timeline, writtenAt }));
    else floor = Math.max(floor, positions.get(call)!);
  }
}

function earliestPosition(
  call: Call,
  floor: number,
  { timeline, writtenAt }: { timeline: readonly Change[]; writtenAt: Map<string, number> },
) {
  const { key, outcome } = call;
  if (outcome.kind === 'failed' || outcome.kind === 'unknown') return 0;
  if (outcome.kind === 'saw') {
    let held: Stored | null =
      timeline.findLast((change, index) => index < floor && change.key === key)?.current ?? null;
    for (let position = floor; position <= timeline.length; position++) {
      if (isDeepStrictEqual(held, outcome.stored)) return position;
      if (timeline[position]?.key === key) held = timeline[position]!.current;
    }
    throw new Error(`a stale read: ${show(call)}`);
  }
  const position =
    outcome.kind === 'wrote'
      ? writtenAt.get(call.value!)!
      : timeline.findIndex(
          (change) => !change.current && change.previous?.version === outcome.previous.version,
        ) + 1;
  expectThat(position > floor, () => `a write is lost, or took effect before it was made: ${show(call)}`);
  return position;
}

function checkStream(stream: readonly Change[], timeline: readonly Change[]) {
  if (stream.length === 0) return;
  const start = timeline.findIndex((change) => isDeepStrictEqual(change, stream[0]));
  const isRun = start >= 0 && isDeepStrictEqual(timeline.slice(start, start + stream.length), stream);
  expectThat(isRun, () => `events were skipped, repeated or reordered after ${JSON.stringify(stream[0])}`);
}

function show(call: Call) {
  return JSON.stringify(call);
}
