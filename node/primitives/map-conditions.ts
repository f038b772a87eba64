// The conditions under which a map refuses a write.
import { failed, type Failed } from '../../protocol/errors.js';
import { type MapWrite, MapWriteKind } from '../../protocol/messages.js';
import type { FenceTable } from './fence-table.js';
import type { VersionedEntry } from './map-entry.js';

const { INSERT, UPDATE, REMOVE, CHECK_PRESENT, CHECK_ABSENT } = MapWriteKind;

export function fenceFailureOf({ key, fencingToken }: MapWrite, fences: FenceTable): Failed | null {
  if (fencingToken === undefined) return null;
  const highestToken = fences.find(key)?.token ?? 0;
  if (fencingToken >= highestToken) return null;
  const problem = `${subjectOf(key)} has been written with the fencing token ${highestToken}`;
  return failed(
    'Conflict',
    `${problem}, and this write has ${fencingToken}. Its lock or leadership is lost.`,
  );
}

export function entryFailureOf(
  { kind, key, ifVersion, ifValue }: MapWrite,
  previous: VersionedEntry | undefined,
): Failed | null {
  if (previous && (kind === INSERT || kind === CHECK_ABSENT)) {
    const remedy = kind === INSERT ? ' Use put or update to replace it.' : '';
    return failed('AlreadyExists', `the key ${JSON.stringify(key)} is in the map.${remedy}`);
  }
  if (!previous && (kind === UPDATE || kind === REMOVE || kind === CHECK_PRESENT))
    return failed('NotFound', `the key ${JSON.stringify(key)} is not in the map.`);
  // An `ifVersion` of 0 accepts any version.
  if (ifVersion !== 0 && ifVersion !== previous?.version) {
    const found = previous ? `has version ${previous.version}` : 'is absent';
    const problem = `${subjectOf(key)} ${found}, and the write expects version ${ifVersion}`;
    return failed('Conflict', `${problem}. Read it again and retry.`);
  }
  if (ifValue && (!previous || Buffer.compare(ifValue, previous.value) !== 0))
    return failed('Conflict', 'the value is not the expected one.');
  return null;
}

function subjectOf(key: string): string {
  return key === '' ? 'the entry' : `the key ${JSON.stringify(key)}`;
}
