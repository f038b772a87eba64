// Converts between the fields of Atomix's messages and ours.
import type { VersionedValue as StoredValue } from '../protocol/messages.js';
import type { Duration, Inserted, Removed, Updated, VersionedValue } from './generated/common.js';

const safeMax = BigInt(Number.MAX_SAFE_INTEGER);

/**
 * Converts a version or an index. No entry ever has one as large as the largest safe number, so that number can stand
 * for any larger one: it matches nothing, and is above everything.
 */
export function toSafeNumber(number: bigint): number {
  return Number(number < safeMax ? number : safeMax);
}

/** Rounds up, so that a short TTL does not become 0, which means "never". An absent duration is 0. */
export function toMs(duration: Duration | undefined): number {
  return duration ? Number(duration.seconds) * 1000 + Math.ceil(duration.nanos / 1e6) : 0;
}

export function toVersioned(stored: StoredValue | undefined): VersionedValue | undefined {
  return stored && { value: stored.value, version: BigInt(stored.version) };
}

/** An event of a map, an indexed map or a value. */
interface ValueChange {
  readonly current: StoredValue | undefined;
  readonly previous: StoredValue | undefined;
  readonly expired: boolean;
}

type ValueEvent =
  | { $case: 'inserted'; value: Inserted }
  | { $case: 'updated'; value: Updated }
  | { $case: 'removed'; value: Removed };

export function toValueEvent({ current, previous, expired }: ValueChange): ValueEvent {
  const [value, prevValue] = [toVersioned(current), toVersioned(previous)];
  if (value === undefined) return { $case: 'removed', value: { value: prevValue, expired } };
  return prevValue
    ? { $case: 'updated', value: { value, prevValue } }
    : { $case: 'inserted', value: { value } };
}
