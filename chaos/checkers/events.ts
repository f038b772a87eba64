// Checks the events that a map's listeners received. A map gives each write a higher version than all earlier writes.
// An event's value is `[key, newVersion, oldVersion]`, where a null version means that the key is absent.
// `line` and `endLine` are positions in the history file, so comparing them tells what happened first.
import { groupBy } from '../../base/group-by.js';
import type { Call, Note, PrimitiveHistory } from '../history/history.js';
import { type Finding, formatValue, violation } from './finding.js';

/** A process, in Jepsen's sense, subscribes only once, so the events of one process are checked as one stream. */
export function* checkEvents({ name, calls, notes }: PrimitiveHistory): Generator<Finding> {
  const changes = calls.filter((call) => call.outcome === 'ok' && !call.isRead);
  const possibleWrites = calls.filter((call) => call.function === 'write' && call.outcome !== 'fail');
  const writes = groupBy(possibleWrites, ({ key }) => key);
  for (const stream of groupBy(notes, (note) => note.process).values()) {
    const subscription = stream.find((note) => note.function === 'subscribed');
    const events = stream.filter((note) => note.function === 'event');
    // A listener is owed an event only for the changes that began after it subscribed.
    const due = changes.filter((change) => change.line > (subscription?.line ?? Infinity));
    const finding =
      findOutOfOrderEvent(name, events) ??
      findBrokenChain(name, events) ??
      findInventedEvent(name, events, writes) ??
      findMissingWrite(name, events, due) ??
      findMissingRemoval(name, events, due);
    if (finding) yield finding;
  }
}

function findOutOfOrderEvent(name: string, events: readonly Note[]): Finding | null {
  const versioned = events.filter((event) => versionOf(event) !== null);
  for (const [position, event] of versioned.entries()) {
    const before = versioned[position - 1];
    if (!before || Number(versionOf(event)) > Number(versionOf(before))) continue;
    const message = `A listener of ${name} got version ${versionOf(event)} after ${versionOf(before)}.`;
    return violation('EventsOutOfOrder', message, [before, event]);
  }
  return null;
}

/** Each event's old version must be the new version of the previous event for the same key. */
function findBrokenChain(name: string, events: readonly Note[]): Finding | null {
  const latest = new Map<string, Note>();
  for (const event of events) {
    const [key, , oldVersion] = event.value;
    const before = latest.get(key);
    latest.set(key, event);
    if (!before || versionOf(before) === oldVersion) continue;
    const message = `A listener of ${name} got an event for ${formatValue(key)} that does not follow from the last.`;
    return violation('EventsOutOfOrder', message, [before, event]);
  }
  return null;
}

function findInventedEvent(
  name: string,
  events: readonly Note[],
  writes: ReadonlyMap<string, Call[]>,
): Finding | null {
  const invented = events.find((event) => {
    // A write of unknown outcome has no recorded version, so it can explain any later event for its key.
    const explains = (write: Call): boolean =>
      write.line < event.line && (writtenVersionOf(write) ?? versionOf(event)) === versionOf(event);
    return versionOf(event) !== null && !writes.get(keyOf(event))?.some(explains);
  });
  if (!invented) return null;
  return violation('EventInvented', `A listener of ${name} got an event that no write explains.`, [invented]);
}

/**
 * Finds an acknowledged write that has no event. `findBrokenChain` cannot detect the loss of a key's first or last
 * events, or the loss of an insert together with its removal.
 */
function findMissingWrite(name: string, events: readonly Note[], writes: readonly Call[]): Finding | null {
  const versions = new Set(events.map(versionOf));
  const lastVersion = Number(versionOf(events.findLast((event) => versionOf(event) !== null)));
  const isMissing = (version: number): boolean => version < lastVersion && !versions.has(version);
  const missed = writes.find((write) => isMissing(Number(writtenVersionOf(write))));
  if (!missed) return null;
  const next = events.find((event) => Number(versionOf(event)) > Number(writtenVersionOf(missed)));
  const message = `A listener of ${name} got no event for an acknowledged write.`;
  return violation('EventMissed', message, [missed, next]);
}

/** Finds a removal that has no event. Only removals that ended before the listener's last seen write began count. */
function findMissingRemoval(name: string, events: readonly Note[], changes: readonly Call[]): Finding | null {
  const last = events.findLast((event) => versionOf(event) !== null);
  // Line 0 precedes every call, so no removal counts if that write is not among the changes.
  const seenUpToLine = changes.findLast((change) => writtenVersionOf(change) === versionOf(last))?.line ?? 0;
  const removals = changes.filter((call) => isRemoval(call) && call.endLine < seenUpToLine);
  const removalEvents = events.filter((event) => versionOf(event) === null);
  const eventsByKey = groupBy(removalEvents, keyOf);
  for (const [key, ofKey] of groupBy(removals, (call) => call.key)) {
    if ((eventsByKey.get(key)?.length ?? 0) >= ofKey.length) continue;
    const message = `A listener of ${name} missed a removal of ${formatValue(key)}.`;
    return violation('EventMissed', message, [last, ...ofKey.slice(-3)]);
  }
  return null;
}

/** A delete gives the value that it removed. Null means that the key was absent, so there is no event. */
function isRemoval({ function: name, output: [removedValue] }: Call): boolean {
  return name === 'delete' && removedValue !== null;
}

/** The version that a write gave its key. It is undefined for a delete, and for a call that did not succeed. */
function writtenVersionOf({ output: [, version] }: Call): number | undefined {
  return version as number | undefined;
}

function keyOf({ value: [key] }: Note): string {
  return key;
}

/** The key's version after the event. It is null if the event is a removal, or if there is no event. */
function versionOf(event: Note | undefined): number | null {
  return (event?.value[1] ?? null) as number | null;
}
