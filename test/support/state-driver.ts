import { PartitionState } from '../../node/partition/partition-state.js';
import { freeze, StateRestorer } from '../../node/partition/snapshot-codec.js';
import { encodeEntry, type EntryKind } from '../../node/raft/log-entry.js';
import {
  type CallCommand,
  Command,
  type PrimitiveQuery,
  protocolVersion,
  WriteBatch,
} from '../../protocol/messages.js';
import { membershipOf } from './raft-group.js';

/** A partition's state with one primitive and the session "s", fed with entries by hand. */
export class StateDriver {
  state = new PartitionState({
    generation: 1,
    replicationFactor: 1,
    declaredOnly: false,
    clientCount: 0,
    nodes: [],
  });
  timeMs = 0;
  isFull = false;
  wallMs = 1_700_000_000_000;

  constructor(kind: string, sessionTimeoutMs = 1_000) {
    this.command({ $case: 'openPrimitive', value: { name: 'p', kind, mustExist: false } });
    this.command({ $case: 'openSession', value: { sessionId: 's', timeoutMs: sessionTimeoutMs } });
  }

  entry(kind: EntryKind, payload: Uint8Array = new Uint8Array()) {
    return this.state.apply(
      encodeEntry({ index: this.state.appliedIndex + 1, term: 1, timeMs: this.timeMs, kind, payload }),
    );
  }

  command(body: Command['body']) {
    return this.entry(
      'command',
      Command.encode({ body, isFull: this.isFull, wallTimeMs: this.wallMs }).finish(),
    );
  }

  batch(commands: CallCommand[], fields: Partial<WriteBatch>, owner = 0) {
    const calls = commands.map((command) => ({ primitiveId: 1, command, owner, ownerSession: '' }));
    const batch = { protocolVersion, sessionId: 's', firstSequence: 1, settledSequence: 0, calls, ...fields };
    return this.command({ $case: 'write', value: WriteBatch.encode(batch).finish() });
  }

  /** The session's next call. */
  call(command: CallCommand, owner = 0) {
    const firstSequence = this.state.sessions.byId.get('s')!.nextSequence;
    const answer = this.batch([command], { firstSequence, settledSequence: firstSequence - 1 }, owner);
    return answer.$case === 'results' ? answer.value.results[0]!.outcome! : answer;
  }

  query(query: PrimitiveQuery) {
    return this.state.primitives.query({ primitiveId: 1, query });
  }

  passTime(elapsedMs: number) {
    this.timeMs += elapsedMs;
    this.command({ $case: 'tick', value: {} });
  }

  /** Returns a function that replaces the state with the one frozen now. */
  snapshot() {
    const start = {
      index: this.state.appliedIndex,
      term: 1,
      timeMs: this.timeMs,
      membership: membershipOf('A'),
      termStarts: [],
    };
    const frozen = freeze(this.state, start, 100);
    return () => {
      const restorer = new StateRestorer();
      for (const { bytes } of frozen.chunks) restorer.add(bytes);
      this.state = restorer.finish().state;
    };
  }
}
