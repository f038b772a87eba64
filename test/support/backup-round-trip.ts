import { FreezeScope } from '../../node/store/ordered-store.js';
import assert from 'node:assert';
import { BackupVerifier } from '../../backup/check-backup.js';
import { adaptBackupPieces } from '../../node/partition/admission.js';
import { PartitionState } from '../../node/partition/partition-state.js';
import { ChunkDigester } from '../../node/partition/primitive-digests.js';
import { freeze } from '../../node/partition/snapshot-codec.js';
import { epochBumpAt } from '../../protocol/epoch-bump.js';
import {
  CollectionPage,
  CounterResult,
  ElectorPage,
  FlowPage,
  IndexedMapPage,
  LockPage,
  MapPage,
  MultimapPage,
  type PrimitivePiece,
  QueuePage,
  type RestoreStep,
  SnapshotChunk,
  TaskPlace,
} from '../../protocol/messages.js';

/** How far the clock of the new cluster's log is ahead of the old one's. */
const clockShiftMs = 1_000_000;

export interface RoundTripOptions {
  readonly piecesPerLoad?: number;
  /** Its primitives must be empty. Default: a new state. */
  readonly target?: PartitionState;
}

/**
 * Backs a partition up at `nowMs` of its log, restores the backup, and throws if anything was lost or altered.
 * The state itself is not changed. Returns the restored state, and the time in its log.
 */
export function checkBackupRoundTrip(state: PartitionState, nowMs: number, options: RoundTripOptions = {}) {
  const { piecesPerLoad = 2, target = new PartitionState(state.nodeList) } = options;
  const targetNowMs = nowMs + clockShiftMs;
  const take = (step: RestoreStep['step']) => {
    const answer = target.restore.apply({ restoreId: 'round-trip', step });
    assert(answer.$case === 'restore', `the restore's ${step?.$case} failed: ${JSON.stringify(answer)}`);
  };

  const waiting = backUp(state, nowMs);
  take({ $case: 'begin', value: {} });
  for (let sequence = 0; waiting.length > 0; sequence++) {
    const pieces = adaptBackupPieces(waiting.splice(0, piecesPerLoad), target.primitives, targetNowMs);
    take({ $case: 'load', value: { sequence, pieces } });
  }
  take({ $case: 'seal', value: {} });
  take({ $case: 'finish', value: epochBumpAt(0) });

  for (const { name, type, machine } of state.primitives.byId.values()) {
    const copy = target.primitives.findByName(name);
    assert(copy?.type === type, `the ${type.kind} ${name} is missing after a restore`);
    const before = contentReaders[type.wireName]([...machine.freeze(new FreezeScope())], nowMs, false);
    const after = contentReaders[type.wireName](
      [...copy.machine.freeze(new FreezeScope())],
      targetNowMs,
      true,
    );
    const problem = `a backup and restore changed the ${type.kind} ${name}`;
    assert.strictEqual(JSON.stringify(after.kept), JSON.stringify(before.kept), problem);
    assert(after.counter >= before.counter, `${problem}: a version, token, term or id could come again`);
  }
  return { state: target, nowMs: targetNowMs };
}

/** The pieces that a backup file would hold. Throws unless such a backup would be verified. */
export function backUp(state: PartitionState, timeMs: number): PrimitivePiece[] {
  const start = {
    index: state.appliedIndex,
    term: 1,
    timeMs,
    membership: { generation: 1, members: [] },
    termStarts: [],
  };
  const pieces: PrimitivePiece[] = [];
  let owner = { name: '', kind: '' };
  const [digester, verifier] = [new ChunkDigester(), new BackupVerifier()];
  for (const chunk of freeze(state, start, 64 * 1024).chunks) {
    for (const { part } of SnapshotChunk.decode(chunk.bytes).parts) {
      if (part?.$case === 'primitive') owner = { name: part.value.name, kind: part.value.kind };
      if (part?.$case !== 'primitivePage') continue;
      pieces.push({ ...owner, page: part.value, timeMs });
      verifier.add({ $case: 'piece', value: pieces.at(-1)! });
    }
    for (const value of digester.add(chunk)) verifier.add({ $case: 'digest', value });
  }
  return pieces;
}

/** What a restore must keep, and the counter that it must not lower. */
type ContentReader = (
  pages: Uint8Array[],
  nowMs: number,
  isRestored: boolean,
) => { kept: unknown; counter: number };

const text = (bytes: Uint8Array) => Buffer.from(bytes).toString('latin1');
const msLeft = (deadlineMs: number, nowMs: number) =>
  deadlineMs === 0 ? null : Math.max(0, deadlineMs - nowMs);

const contentReaders = {
  /** Ephemeral entries must not come back. */
  map(bytes, nowMs, isRestored) {
    const pages = bytes.map((page) => MapPage.decode(page));
    const entries = pages
      .flatMap((page) => page.entries)
      .filter(({ owner }) => isRestored || owner === undefined)
      .map(({ key, value, version, expiresAtMs }) => [key, text(value), version, msLeft(expiresAtMs, nowMs)]);
    const fences = pages
      .flatMap((page) => page.fences)
      .map(({ key, token, expiresAtMs }) => [key, token, msLeft(expiresAtMs, nowMs)]);
    return { kept: { entries, fences }, counter: pages[0]!.lastVersion };
  },

  indexedMap(bytes, nowMs) {
    const pages = bytes.map((page) => IndexedMapPage.decode(page));
    const entries = pages
      .flatMap((page) => page.entries)
      .map((entry) => ({
        ...entry,
        value: text(entry.value),
        expiresAtMs: msLeft(entry.expiresAtMs, nowMs),
      }));
    return { kept: { entries, lastIndex: pages[0]!.lastIndex }, counter: pages[0]!.lastVersion };
  },

  collection(pages, nowMs) {
    const kept = pages
      .flatMap((page) => CollectionPage.decode(page).elements)
      .map(({ element, count, expiresAtMs }) => [text(element), count, msLeft(expiresAtMs, nowMs)]);
    return { kept, counter: 0 };
  },

  multimap(bytes) {
    const pages = bytes.map((page) => MultimapPage.decode(page));
    const kept = pages
      .flatMap((page) => page.pairs)
      .map(({ key, value, version }) => [text(key), text(value), version]);
    return { kept, counter: pages[0]!.lastVersion };
  },

  counter: (pages) => ({ kept: CounterResult.decode(pages[0]!), counter: 0 }),

  lock: (pages) => ({ kept: null, counter: LockPage.decode(pages[0]!).lastToken }),

  elector(bytes) {
    const pages = bytes.map((page) => ElectorPage.decode(page));
    const kept = pages
      .flatMap((page) => page.elections)
      .map(({ topic, term, hidden }) => [topic, term, hidden]);
    return { kept, counter: pages[0]!.termFloor };
  },

  /** The pages list the pending tasks and then the held ones, which is their order within a priority after a restore. */
  queue(bytes, nowMs) {
    const pages = bytes.map((page) => QueuePage.decode(page));
    const tasks = pages
      .flatMap((page) => page.tasks)
      .map(
        ({
          place,
          taskId,
          payload,
          attempts,
          error,
          addedAtWallMs,
          timeMs,
          priority = 0,
          deduplicationId,
        }) => ({
          place: place === TaskPlace.HELD ? TaskPlace.PENDING : place,
          dueInMs: place === TaskPlace.DELAYED ? msLeft(timeMs, nowMs) : null,
          payload: text(payload),
          taskId,
          attempts,
          error,
          addedAtWallMs,
          priority,
          deduplicationId,
        }),
      );
    const pending = tasks.filter(({ place }) => place === TaskPlace.PENDING);
    tasks.splice(0, pending.length, ...pending.sort((a, b) => b.priority - a.priority));
    const { completed, epoch, settings, lastTaskId } = pages[0]!;
    return { kept: { tasks, completed, epoch, settings }, counter: lastTaskId };
  },

  /** A table's flows are not in its partition, and its devices come back with them. */
  flows(pages) {
    const { part } = FlowPage.decode(pages.at(-1)!);
    return { kept: part?.$case === 'records' ? part.value.settings : null, counter: 0 };
  },
} satisfies Record<string, ContentReader>;
