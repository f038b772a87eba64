import type { Call, PrimitiveHistory } from '../history/history.js';
import { groupBy } from './group-by.js';

/**
 * A device that lost every in-sync replica says so, and may have lost its last writes. So a flow that was in use by
 * then is judged only up to the last time that the device was seen not to have been rebuilt. A key is `DEVICE/FLOW`.
 */
export function withoutRebuilt(primitive: PrimitiveHistory): PrimitiveHistory {
  const rebuilds = primitive.notes.filter((note) => note.function === 'rebuilt');
  if (rebuilds.length === 0) return primitive;
  const calls = [...groupBy(primitive.calls, (call) => call.key)].flatMap(([key, ofKey]) => {
    const firstLine = ofKey[0]?.line ?? 0;
    const rebuild = rebuilds.find(
      ({ value: [device], line }) => key.startsWith(`${device}/`) && line > firstLine,
    );
    return rebuild ? upTo(Number(rebuild.value[1]), ofKey) : ofKey;
  });
  return { ...primitive, calls };
}

function upTo(timeMs: number, calls: readonly Call[]): Call[] {
  const begun = calls.filter(({ startMs }) => startMs <= timeMs);
  return begun.map((call) =>
    call.endMs > timeMs && call.outcome === 'ok' ? { ...call, outcome: 'unknown', output: [] } : call,
  );
}
