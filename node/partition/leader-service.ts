import Denque from 'denque';
import { type Clock, randomId } from '../../base/clock.js';
import { clusterTooOld } from '../../protocol/checks.js';
import { AtomixError, failed, type Failed, quotaExceeded } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type CallCommand,
  Command,
  type PrimitiveName,
  type PrimitiveQuery,
  protocolVersion,
  type ReadBatch,
  refusal,
  reply,
  type RequestBody,
  type ResponseBody,
  type RestoreStep,
  type Result,
  WriteBatch,
} from '../../protocol/messages.js';
import { operationName } from '../primitives/primitive-types.js';
import type { LeaderState } from '../raft/leader-state.js';
import type { RaftLog } from '../raft/raft-log.js';
import type { ReadRound } from '../raft/read-index.js';
import { adaptBackupPieces, checkRequest, checkWrite, versionOfRequest } from './admission.js';
import { BackupCursors } from './backup-cursors.js';
import { estimateResultBytes } from './kept-result.js';
import type { ClusterView } from './membership-reconciler.js';
import type { PartitionState } from './partition-state.js';
import { Polls, type Respond } from './polls.js';
import type { ReplicaObserver } from './replica-options.js';
import { missingPieceFailure, restoringFailure } from './restore.js';
import { ResultReservations } from './result-reservations.js';
import type { FrozenState } from './snapshot-codec.js';

/**
 * A new leader's clock continues from the last entry, so the time since that entry is lost. While any primitive has
 * a deadline, an idle leader appends a tick this often to bound the loss.
 */
const idleTickEveryMs = 10_000;

/** A decoded batch can take ten times its encoded size, so no more are cached once the backlog is this large. */
const decodedBytesMax = 2 * limits.batchBytes;

const catchingUpFailure = failed(
  'Unavailable',
  'the leader had yet to apply the earlier pieces of the backup.',
);

type CommandBody = NonNullable<Command['body']>;

interface WaitingRead {
  readonly round: number;
  readonly serve: () => void;
  readonly respond: Respond;
}

export interface LeaderServiceParts {
  readonly leaderState: LeaderState;
  readonly log: RaftLog;
  readonly state: PartitionState;
  readonly clock: Clock;
  readonly cluster: ClusterView;
  readonly observer: ReplicaObserver;
  readonly storageProblem: () => string | null;
  readonly freeze: () => FrozenState;
}

/** Answers client requests during one term as leader. Each request gets exactly one reply. */
export class LeaderService {
  private readonly writes = new Map<number, Respond>();
  /** The batches that validation has decoded, in log order. They are cached so that applying need not decode again. */
  private readonly batches = new Denque<{ readonly index: number; readonly batch: WriteBatch }>();
  private readonly reads = new Denque<WaitingRead>();
  private readonly confirmedRounds = new Denque<ReadRound>();
  private readonly polls: Polls;
  private readonly backups: BackupCursors;
  private readonly reservations: ResultReservations;
  /** The index of the last entry that no client asked for, such as a tick, which lets things expire. */
  private lastOwnEntryIndex = 0;
  private readonly parts: LeaderServiceParts;

  constructor(parts: LeaderServiceParts) {
    this.parts = parts;
    this.polls = new Polls(parts.state.primitives);
    this.backups = new BackupCursors(parts.freeze);
    this.reservations = new ResultReservations(parts.state);
  }

  handle(body: RequestBody, respond: Respond): void {
    let batch: WriteBatch | null = null;
    try {
      if (body.$case === 'write') batch = checkWrite(body.value);
      else checkRequest(body);
      if (body.$case === 'restore') return this.restore(body.value, respond);
    } catch (error) {
      if (!(error instanceof AtomixError)) throw error;
      return respond(refusal(failed(error.code, error.message)));
    }
    const version = batch?.protocolVersion ?? versionOfRequest(body);
    const failure = this.protocolFailure(version) ?? this.overloadFailure(body, batch);
    if (failure) return respond(refusal(failure));
    if (batch && body.$case === 'write') this.writeBatch(batch, body.value, respond);
    else this.dispatch(body, respond);
  }

  /** Returns the decoded batch of the entry at `index`, if it is cached. Entries must be asked for in order. */
  takeBatch(index: number): WriteBatch | undefined {
    return this.batches.peekFront()?.index === index ? this.batches.shift()?.batch : undefined;
  }

  onApplied(index: number, body: ResponseBody): void {
    const respond = this.writes.get(index);
    this.writes.delete(index);
    this.reservations.release(index);
    respond?.(body.$case === 'failure' ? refusal(body) : reply(body));
  }

  /** Serves the reads and polls that the applied state can now answer. */
  serveWaiting(): void {
    const { leaderState, state, clock } = this.parts;
    for (const round of leaderState.takeConfirmedReads()) this.confirmedRounds.push(round);
    let servedRound = 0;
    while ((this.confirmedRounds.peekFront()?.index ?? Infinity) <= state.appliedIndex) {
      servedRound = this.confirmedRounds.shift()?.round ?? servedRound;
    }
    while ((this.reads.peekFront()?.round ?? Infinity) <= servedRound) this.reads.shift()?.serve();
    this.polls.wake(state.primitives.history.changed, clock.nowMs());
  }

  tick(): void {
    const { leaderState, log, state, clock, cluster } = this.parts;
    this.polls.tick(clock.nowMs());
    this.backups.tick(clock.nowMs());
    if (!this.isUpToDate || state.appliedIndex < this.lastOwnEntryIndex || this.appendFailure()) return;
    const value = state.protocolVersion < protocolVersion ? cluster.protocolVersion() : 0;
    if (value > state.protocolVersion) {
      this.lastOwnEntryIndex = this.append({ $case: 'raiseProtocol', value });
      return;
    }
    const nowMs = leaderState.clock.read();
    const isLosingTime = state.primitives.hasDeadlines && nowMs - log.last.timeMs >= idleTickEveryMs;
    if (isLosingTime || state.hasExpired(nowMs))
      this.lastOwnEntryIndex = this.append({ $case: 'tick', value: {} });
  }

  /** Fails every waiting request. The reply is not a `refusal`, because the next leader may still commit a write. */
  close(): void {
    const failure = reply(failed('Unavailable', 'the leader stepped down before it could answer.'));
    for (const respond of this.writes.values()) respond(failure);
    for (const read of this.reads.toArray()) read.respond(failure);
    this.polls.failAll(failure);
    this.reservations.releaseAll();
    this.backups.close();
  }

  /** Whether the state includes everything that earlier leaders committed. */
  private get isUpToDate(): boolean {
    const { log, state, leaderState } = this.parts;
    return log.termAt(state.appliedIndex) === leaderState.term;
  }

  private dispatch(body: RequestBody, respond: Respond): void {
    const { state, clock } = this.parts;
    switch (body.$case) {
      case 'read':
        return this.read(respond, () => respond(reply(this.query(body.value))));
      case 'describePrimitive':
        return this.read(respond, () =>
          respond(reply(state.primitives.describe(body.value, clock.wallClockMs()))),
        );
      case 'listPrimitives':
        return this.read(respond, () =>
          respond(reply(state.primitives.list(body.value, clock.wallClockMs()))),
        );
      case 'resultPage':
        return this.read(respond, () => respond(reply(state.resultPage(body.value))));
      case 'backup':
        return this.read(respond, () =>
          respond(
            reply(
              state.restore.isInProgress ? restoringFailure : this.backups.read(body.value, clock.nowMs()),
            ),
          ),
        );
      case 'checkProtocol':
        return this.read(respond, () =>
          respond(reply(this.protocolFailure(body.value) ?? { $case: 'done', value: {} })),
        );
      case 'openPrimitive':
        return this.openPrimitive(body.value, respond);
      case 'poll': {
        const add = (): void => this.polls.add(body.value, clock.nowMs(), respond);
        // A stale leader could wrongly report that the primitive is deleted, or that the listener's events never
        // happened. So in those cases the leadership is confirmed first.
        const { primitiveId, afterSequence, untilSequence = afterSequence } = body.value;
        const lastSequence = state.primitives.byId.get(primitiveId)?.events.lastSequence ?? -1;
        const isKnown = this.isUpToDate && untilSequence <= lastSequence;
        return isKnown ? add() : this.read(respond, add);
      }
      case 'openSession': {
        const sessionId = body.value.sessionId || randomId(clock);
        return this.write({ $case: 'openSession', value: { ...body.value, sessionId } }, respond);
      }
      case 'describeCluster':
      case 'flows':
        return respond(refusal(failed('InvalidArgument', 'this request is not for a partition.')));
      default:
        return this.write(body, respond);
    }
  }

  /** Appends the leading calls whose results fit in memory. The client sends the remaining calls again. */
  private writeBatch(whole: WriteBatch, wholeBytes: Uint8Array, respond: Respond): void {
    const { log, state } = this.parts;
    if (state.isBlockedByRestore(whole.calls)) return respond(refusal(restoringFailure));
    const admitted = this.reservations.admit(whole, wholeBytes.length);
    if (admitted.callCount === 0) return respond(refusal(overloaded('too many results are unread')));
    const isWhole = admitted.callCount === whole.calls.length;
    const batch = isWhole ? whole : { ...whole, calls: whole.calls.slice(0, admitted.callCount) };
    for (const { primitiveId, command } of batch.calls) this.recordCall(primitiveId, command);

    const index = log.last.index + 1;
    this.write({ $case: 'write', value: isWhole ? wholeBytes : WriteBatch.encode(batch).finish() }, respond);
    // `write` has refused the batch if no reply is waiting at this index.
    if (!this.writes.has(index)) return;
    this.reservations.reserve(index, admitted);
    if (log.bytesBetween(state.appliedIndex) <= decodedBytesMax) this.batches.push({ index, batch });
  }

  private openPrimitive({ name, kind }: PrimitiveName, respond: Respond): void {
    const { generation, declaredOnly } = this.parts.cluster.wanted();
    // The node list carries `declaredOnly`, which forbids creating a primitive by opening it. A node that has just
    // started may still have the initial list, so it refuses until its list is as new as the partition's membership.
    if (generation < this.parts.log.membership.generation) {
      return respond(refusal(failed('Unavailable', "the leader has yet to learn the cluster's settings.")));
    }
    if (this.parts.cluster.isFull()) return respond(refusal(quotaExceeded));
    this.write({ $case: 'openPrimitive', value: { name, kind, mustExist: declaredOnly } }, respond);
  }

  /** Handles one step of a restore from a backup file. */
  private restore({ restoreId, step }: RestoreStep, respond: Respond): void {
    const { state, cluster, leaderState } = this.parts;
    // `look` only asks how far the restore has come, so it needs no log entry.
    if (step?.$case === 'look')
      return this.read(respond, () => respond(reply({ $case: 'restore', value: state.restore.progress })));
    if (step?.$case !== 'load') return this.write({ $case: 'restore', value: { restoreId, step } }, respond);
    if (cluster.isFull()) return respond(refusal(quotaExceeded));
    const { sequence, pieces } = step.value;
    const value = { sequence, pieces: adaptBackupPieces(pieces, state.primitives, leaderState.clock.read()) };
    // Loads are numbered, and a load is early if the one before it has not been applied. Its pieces were then adapted
    // to an incomplete state, so it is refused. A linearizable read first lets the leader catch up, to tell whether the
    // earlier load is missing or was only waiting to be applied.
    const isEarly = (): boolean => sequence > state.restore.progress.nextSequence;
    if (isEarly())
      return this.read(respond, () => respond(refusal(isEarly() ? missingPieceFailure : catchingUpFailure)));
    this.write({ $case: 'restore', value: { restoreId, step: { $case: 'load', value } } }, respond);
  }

  private recordCall(primitiveId: number, call: CallCommand | PrimitiveQuery | undefined): void {
    const kind = this.parts.state.primitives.byId.get(primitiveId)?.type.kind;
    if (kind !== undefined && call !== undefined) this.parts.observer.onCall(kind, operationName(call));
  }

  private write(body: CommandBody, respond: Respond): void {
    const failure = this.appendFailure();
    if (failure) respond(refusal(failure));
    else this.writes.set(this.append(body), respond);
  }

  private append(body: CommandBody): number {
    const { leaderState, clock, cluster } = this.parts;
    return leaderState.propose(
      Command.encode({ body, wallTimeMs: clock.wallClockMs(), isFull: cluster.isFull() }),
    );
  }

  private read(respond: Respond, serve: () => void): void {
    this.reads.push({ round: this.parts.leaderState.requestRead(), serve, respond });
  }

  private query({ queries }: ReadBatch): ResponseBody {
    const { state } = this.parts;
    if (state.isBlockedByRestore(queries)) return restoringFailure;
    const results: Result[] = [];
    let bytes = 0;
    for (const query of queries) {
      const result = { outcome: state.primitives.query(query, state.restore.isInProgress), morePages: 0 };
      this.recordCall(query.primitiveId, query.query);
      results.push(result);
      bytes += estimateResultBytes(result.outcome);
      // The reply is full. The client sends the unanswered queries again.
      if (bytes >= limits.batchBytes) break;
    }
    return { $case: 'results', value: { firstSequence: 0, results } };
  }

  /** Why calls of this version of the protocol cannot be served, or null if they can. */
  private protocolFailure(version: number): Failed | null {
    const { state, cluster } = this.parts;
    if (version <= state.protocolVersion) return null;
    if (!this.isUpToDate || version <= cluster.protocolVersion())
      return failed('Unavailable', 'the partition is moving to a later version of the protocol.');
    return failed('Unsupported', clusterTooOld().message);
  }

  /** Why the leader cannot append now, or null if it can. */
  private appendFailure(): Failed | null {
    if (this.parts.leaderState.isTransferring) return failed('Unavailable', 'the leader is handing over.');
    const problem = this.parts.storageProblem();
    if (problem === null) return null;
    return failed(
      'Unavailable',
      `the leader cannot write to its disk (${problem}). Free space on its volume.`,
    );
  }

  /** Returns a failure if too much work is waiting. Keep-alives get extra room, so that sessions survive overload. */
  private overloadFailure(body: RequestBody, batch: WriteBatch | null): Failed | null {
    const { leaderState, log, state } = this.parts;
    const keepAliveRoom = body.$case === 'keepAlive' ? limits.partitionSessions : 0;
    const waiting =
      body.$case === 'poll' ? this.polls.count + this.reads.length : this.writes.size + this.reads.length;
    if (waiting >= limits.partitionRequestsInFlight + keepAliveRoom) {
      return overloaded(`${waiting} requests are waiting`);
    }
    if (batch === null) return null;
    const backlogBytes = log.bytesBetween(Math.min(state.appliedIndex, leaderState.syncedIndex));
    if (backlogBytes >= limits.partitionBytesUncommitted)
      return overloaded(`${backlogBytes} bytes are waiting`);
    return null;
  }
}

function overloaded(cause: string): Failed {
  return failed('Overloaded', `the partition is overloaded: ${cause}. Make fewer calls at once.`);
}
