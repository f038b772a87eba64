import assert from 'node:assert';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  type Outcome,
  SnapshotChunk,
  type SnapshotHeader,
  type SnapshotPart,
} from '../../protocol/messages.js';
import { known } from '../primitives/machine.js';
import { paginate } from '../primitives/pages.js';
import type { LogStart } from '../raft/raft-log.js';
import { formatVersion, UnknownFormatError } from '../storage/format.js';
import { PartitionState } from './partition-state.js';
import type { Primitive } from './registry.js';
import { keep, Session } from './sessions.js';

type Part = NonNullable<SnapshotPart['part']>;

export interface FrozenState {
  readonly start: LogStart;
  /** Each is encoded when it is asked for, from the state as it was when frozen. */
  readonly chunks: Generator<{ bytes: Uint8Array; last: boolean }, undefined>;
}

/** Costs a step for each session and primitive, and none for their contents. */
export function freeze(state: PartitionState, start: LogStart, chunkBytes: number): FrozenState {
  assert(start.index === state.appliedIndex, 'the state is not at that entry');
  const header = {
    formatVersion,
    base: start,
    lastPrimitiveId: state.primitives.lastId,
    nodeList: state.nodeList,
    counterFloor: state.primitives.counterFloor,
    restore: state.restore.progress,
  };
  const sessions = [...state.sessions.byId.values()].map((session) => ({
    stored: session.toStored(),
    results: [...session.results],
  }));
  const primitives = [...state.primitives.byId.values()].map(
    ({ id, name, type, events, machine, declared }) => ({
      stored: { id, name, kind: type.kind, eventSequence: events.lastSequence, declared },
      pages: machine.freeze(),
    }),
  );

  function* parts(): Generator<Part> {
    yield { $case: 'header', value: header };
    for (const { stored, results } of sessions) {
      yield { $case: 'session', value: stored };
      for (const { result, pages } of results) {
        yield { $case: 'sessionResult', value: result };
        for (const outcome of pages) yield { $case: 'resultPage', value: { outcome, morePages: 0 } };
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

  return { start, chunks: chunks() };
}

export interface RestoredState {
  readonly start: LogStart;
  readonly state: PartitionState;
}

/** Builds a state from a snapshot's chunks, one at a time. */
export class StateRestorer {
  private restored: RestoredState | null = null;
  private session: Session | null = null;
  private resultPages: Outcome[] = [];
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
        assert(this.session, 'the snapshot has a result before its session');
        this.resultPages = [];
        return this.session.record(keep(part.value, this.resultPages));
      case 'resultPage':
        this.resultPages.push(known(part.value.outcome));
        return;
      case 'primitive':
        this.primitive = primitives.add(part.value);
        return;
      case 'primitivePage':
        assert(this.primitive, 'the snapshot has a page before its primitive');
        this.primitive.machine.restore(part.value);
        return primitives.noteChange(this.primitive);
    }
  }
}

function fromHeader(header: SnapshotHeader): RestoredState {
  if (header.formatVersion !== formatVersion) {
    throw new UnknownFormatError('a snapshot', header.formatVersion, formatVersion);
  }
  const { base, nodeList } = header;
  assert(base?.membership && nodeList, "the snapshot's header is incomplete");
  const state = new PartitionState(nodeList);
  state.appliedIndex = base.index;
  state.primitives.lastId = header.lastPrimitiveId;
  state.primitives.counterFloor = header.counterFloor;
  if (header.restore) state.restore.progress = header.restore;
  return { state, start: { ...base, membership: base.membership } };
}
