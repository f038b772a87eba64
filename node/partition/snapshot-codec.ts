// Turns a partition's state into snapshot chunks, and builds a state from such chunks.
import assert from 'node:assert';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  protocolVersion,
  type Result,
  SnapshotChunk,
  type SnapshotHeader,
  type SnapshotPart,
} from '../../protocol/messages.js';
import { paginate } from '../primitives/pages.js';
import type { LogStart } from '../raft/raft-log.js';
import { UnknownFormatError } from '../storage/format.js';
import { FreezeScope } from '../store/ordered-store.js';
import { RestoredResult } from './kept-result.js';
import { PartitionState } from './partition-state.js';
import type { Primitive } from './primitive-registry.js';
import { Session } from './session.js';

type Part = NonNullable<SnapshotPart['part']>;

/**
 * The placeholder for a result that was dropped to free memory. A snapshot needs one for each such call, because the
 * number of a session's results is what tells how many of its calls have been applied.
 */
const emptyResult: Result = { outcome: undefined, morePages: 0 };

export interface FrozenState {
  readonly start: LogStart;
  /** Each chunk is encoded on demand, from the state as it was when frozen. */
  readonly chunks: Generator<{ bytes: Uint8Array; last: boolean }, undefined>;
  /** The memory that the primitives took when they were frozen. */
  readonly stateBytes: number;
  /** Until this is released, the stores save old values for the frozen state. Afterwards no chunk may be read. */
  readonly scope: FreezeScope;
}

/**
 * Captures the state as it is now, so that it can be encoded while later entries are applied. The cost grows with the
 * number of sessions and primitives, not their contents.
 */
export function freeze(state: PartitionState, start: LogStart, chunkBytes: number): FrozenState {
  assert(start.index === state.appliedIndex, 'the state is not at that entry');
  const header = {
    formatVersion: state.protocolVersion,
    base: start,
    lastPrimitiveId: state.primitives.lastId,
    nodeList: state.nodeList,
    counterFloor: state.primitives.counterFloor,
    restore: state.restore.progress,
  };
  const sessions = [...state.sessions.byId.values()].map((session) => ({
    stored: session.toStored(),
    droppedCount: session.droppedCount,
    results: [...session.results],
  }));
  const scope = new FreezeScope();
  const primitives = [...state.primitives.byId.values()].map(
    ({ id, name, type, events, machine, declared }) => ({
      stored: { id, name, kind: type.kind, eventSequence: events.lastSequence, declared },
      pages: machine.freeze(scope),
    }),
  );

  function* parts(): Generator<Part> {
    yield { $case: 'header', value: header };
    for (const { stored, droppedCount, results } of sessions) {
      yield { $case: 'session', value: stored };
      for (let count = 0; count < droppedCount; count++) yield { $case: 'sessionResult', value: emptyResult };
      for (const kept of results) {
        const { result } = kept;
        yield { $case: 'sessionResult', value: result };
        for (let index = 0; index < result.morePages; index++)
          yield { $case: 'resultPage', value: { outcome: kept.page(index), morePages: 0 } };
      }
    }
    for (const { stored, pages } of primitives) {
      yield { $case: 'primitive', value: stored };
      for (const page of pages) yield { $case: 'primitivePage', value: page };
    }
  }

  function* chunks(): FrozenState['chunks'] {
    for (const { items, hasMore } of paginate(parts(), chunkBytes, estimateBytes)) {
      yield {
        bytes: SnapshotChunk.encode({ parts: items.map((part) => ({ part })) }).finish(),
        last: !hasMore,
      };
    }
  }

  return { start, chunks: chunks(), stateBytes: state.primitives.bytes, scope };
}

export interface RestoredState {
  readonly start: LogStart;
  readonly state: PartitionState;
}

/** Builds a state from a snapshot's chunks, one at a time. */
export class StateRestorer {
  private restored: RestoredState | null = null;
  private session: Session | null = null;
  /** The latest result, while some of its pages are still to come. */
  private unfinished: RestoredResult | null = null;
  private primitive: Primitive | null = null;

  add(chunk: Uint8Array): void {
    for (const { part } of SnapshotChunk.decode(chunk).parts) {
      assert(part, 'the snapshot has a part that this release does not know');
      this.addPart(part);
    }
  }

  finish(): RestoredState {
    assert(this.restored, 'the snapshot has no header');
    return this.restored;
  }

  private addPart(part: Part): void {
    if (part.$case === 'header') {
      this.restored = fromHeader(part.value);
      return;
    }
    const { sessions, primitives } = this.finish().state;
    switch (part.$case) {
      case 'session':
        this.session = new Session(part.value);
        return sessions.add(this.session);
      case 'sessionResult':
        // A result without an outcome is the placeholder for a dropped result.
        return part.value.outcome ? this.addResult(new RestoredResult(part.value)) : this.addDroppedResult();
      case 'resultPage':
        assert(this.unfinished, 'the snapshot has a page before its result');
        this.unfinished.add(part.value);
        return this.addResult(this.unfinished);
      case 'primitive':
        this.primitive = primitives.add(part.value);
        return;
      case 'primitivePage':
        assert(this.primitive, 'the snapshot has a page before its primitive');
        this.primitive.machine.restore(part.value);
        return primitives.recordChange(this.primitive);
    }
  }

  private addResult(result: RestoredResult): void {
    assert(this.session, 'the snapshot has a result before its session');
    this.unfinished = result.isComplete ? null : result;
    if (result.isComplete) this.finish().state.sessions.record(this.session, result);
  }

  /** In a snapshot, a session's dropped results come before its kept results. */
  private addDroppedResult(): void {
    assert(this.session?.results.length === 0, 'the snapshot has an empty result out of place');
    this.session.droppedCount++;
  }
}

function fromHeader(header: SnapshotHeader): RestoredState {
  if (header.formatVersion < 1 || header.formatVersion > protocolVersion) {
    throw new UnknownFormatError('a snapshot', header.formatVersion, protocolVersion);
  }
  const { base, nodeList } = header;
  assert(base?.membership && nodeList, "the snapshot's header is incomplete");
  const state = new PartitionState(nodeList);
  state.appliedIndex = base.index;
  state.protocolVersion = header.formatVersion;
  state.primitives.lastId = header.lastPrimitiveId;
  state.primitives.counterFloor = header.counterFloor;
  if (header.restore) state.restore.progress = header.restore;
  return { state, start: { ...base, membership: base.membership } };
}
