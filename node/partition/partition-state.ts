import assert from 'node:assert';
import { epochBumpAt, applyEpochBump } from '../../protocol/epoch-bump.js';
import { failed, type Failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  Command,
  type KeepAlive,
  type NodeList,
  type OpenSession,
  protocolVersion,
  type ResponseBody,
  type ResultPage,
  WriteBatch,
} from '../../protocol/messages.js';
import { requireKnown, type ApplyTime } from '../primitives/state-machine.js';
import type { LogEntry } from '../raft/log-entry.js';
import { UnknownFormatError } from '../storage/format.js';
import { AppliedResult } from './kept-result.js';
import { type EntryMoment, PrimitiveRegistry } from './primitive-registry.js';
import { Restore, restoringFailure } from './restore.js';
import { Session } from './session.js';
import { SessionTable } from './session-table.js';

/**
 * An epoch bump raises each counter to at least a floor that counts wall-clock microseconds, which is past any number
 * that lost state could have issued. Primitive ids have only 32 bits, so their floor counts seconds instead.
 */
const microsecondsPerSecond = 1_000_000;

const primitiveLifecycleCommands = ['openPrimitive', 'declarePrimitive', 'deletePrimitive'];
const done: ResponseBody = { $case: 'done', value: {} };
const sessionExpired: Failed = failed(
  'SessionExpired',
  'the session has expired or was closed. Open a new one.',
);

/**
 * The replicated state machine of a partition. An entry that this release cannot interpret throws and stops the node,
 * because skipping the entry would make replicas diverge. The checks in admission.ts keep such entries out of the log.
 */
export class PartitionState {
  appliedIndex = 0;
  /** The version of the protocol that entries and snapshots may use. The leader raises it once every node speaks it. */
  protocolVersion = 1;
  readonly sessions = new SessionTable();
  readonly primitives = new PrimitiveRegistry();
  readonly restore = new Restore(this.primitives);
  /** Only partition 0 ever changes its node list. */
  nodeList: NodeList;

  constructor(nodeList: NodeList) {
    this.nodeList = nodeList;
  }

  /** A caller that has already decoded the entry's batch passes it as `batch`. */
  apply(entry: LogEntry, batch?: WriteBatch): ResponseBody {
    assert(entry.index === this.appliedIndex + 1, 'entries must be applied in order');
    this.appliedIndex = entry.index;
    // Clients need time to find the new leader, so every session's timeout starts again.
    if (entry.kind === 'termStart') this.sessions.renewAll(entry.timeMs);
    if (entry.kind !== 'command') return done;

    // `isFull` means that a node was over its quota. It is in the entry so that all replicas refuse the same calls.
    const { body, wallTimeMs, isFull } = Command.decode(entry.payload);
    const moment = { nowMs: entry.timeMs, wallMs: wallTimeMs, isFull };
    for (const session of this.sessions.expired(moment.nowMs)) this.endSession(session, moment);
    this.primitives.expire(moment);
    return batch ? this.applyBatch(batch, moment) : this.applyCommand(requireKnown(body), moment);
  }

  /** Whether an entry with this time would expire something. */
  hasExpired(nowMs: number): boolean {
    return this.sessions.hasExpired(nowMs) || this.primitives.hasExpired(nowMs);
  }

  /**
   * During a restore from a backup file, only flow tables are served, as the nodes and the restore need them. They are
   * the "hosted" primitives, of which every node runs a part.
   */
  isBlockedByRestore(calls: readonly { readonly primitiveId: number }[]): boolean {
    const { byId, hosted } = this.primitives;
    return (
      this.restore.isInProgress &&
      calls.some(({ primitiveId }) => byId.has(primitiveId) && !hosted.has(primitiveId))
    );
  }

  resultPage(request: ResultPage): ResponseBody {
    const outcome = this.sessions.pageOf(request);
    if (outcome === undefined) return sessionExpired;
    if (outcome.$case === 'failure') return outcome;
    return {
      $case: 'results',
      value: { firstSequence: request.sequence, results: [{ outcome, morePages: 0 }] },
    };
  }

  private applyCommand(body: NonNullable<Command['body']>, moment: EntryMoment): ResponseBody {
    if (this.restore.isInProgress && primitiveLifecycleCommands.includes(body.$case)) return restoringFailure;
    switch (body.$case) {
      case 'tick':
        return done;
      case 'write':
        return this.applyBatch(WriteBatch.decode(body.value), moment);
      case 'openSession':
        return this.openSession(body.value, moment);
      case 'keepAlive':
        return this.keepAlive(body.value, moment) ? done : sessionExpired;
      case 'closeSession':
        this.endSession(this.sessions.byId.get(body.value), moment);
        return done;
      case 'openPrimitive':
        return this.primitives.open(body.value, moment.wallMs);
      case 'declarePrimitive':
        return this.primitives.declare(body.value, moment.wallMs);
      case 'deletePrimitive':
        this.primitives.delete(body.value);
        return done;
      case 'setNodes':
        return this.setNodes(body.value);
      case 'restore':
        return this.restore.apply(body.value);
      case 'recover':
        return this.recover(body.value, moment);
      case 'raiseProtocol':
        checkKnownProtocol(body.value);
        this.protocolVersion = Math.max(this.protocolVersion, body.value);
        return done;
    }
  }

  private applyBatch(batch: WriteBatch, moment: EntryMoment): ResponseBody {
    checkKnownProtocol(batch.protocolVersion);
    const session = this.keepAlive(batch, moment);
    if (session === undefined) return sessionExpired;
    if (this.isBlockedByRestore(batch.calls)) return restoringFailure;
    // A resent batch may begin with calls that have been applied. They are skipped, and their kept results are
    // returned.
    const appliedBefore = session.nextSequence - batch.firstSequence;
    if (appliedBefore < 0) return failed('Unavailable', 'an earlier call of the session has not arrived.');
    for (const call of batch.calls.slice(appliedBefore)) {
      // A call may act for a handle of another session. An empty `ownerSession` means the batch's own session.
      const holder = call.ownerSession === '' ? session : this.sessions.byId.get(call.ownerSession);
      const kept = holder ? this.primitives.apply(call, holder, moment) : new AppliedResult(sessionExpired);
      this.sessions.record(session, kept);
    }
    return { $case: 'results', value: session.resultsOf(batch.firstSequence, batch.calls.length) };
  }

  private openSession({ sessionId, timeoutMs }: OpenSession, { nowMs }: ApplyTime): ResponseBody {
    if (this.sessions.byId.has(sessionId)) return { $case: 'sessionId', value: sessionId };
    if (this.sessions.byId.size >= limits.partitionSessions) {
      const limit = `a partition holds at most ${limits.partitionSessions} sessions`;
      return failed('LimitExceeded', `${limit}. Share one client in each process, and close it when done.`);
    }
    this.sessions.add(
      new Session({ sessionId, timeoutMs, expiresAtMs: nowMs + timeoutMs, settledSequence: 0, holdings: [] }),
    );
    return { $case: 'sessionId', value: sessionId };
  }

  /** Renews the session, and drops its results up to `settledSequence`, which the client will not ask for again. */
  private keepAlive({ sessionId, settledSequence }: KeepAlive, { nowMs }: ApplyTime): Session | undefined {
    const session = this.sessions.byId.get(sessionId);
    if (session === undefined) return undefined;
    session.renew(nowMs);
    this.sessions.settle(session, settledSequence);
    return session;
  }

  private endSession(session: Session | undefined, moment: ApplyTime): void {
    if (session === undefined) return;
    this.sessions.remove(session);
    for (const holding of session.holdings.values()) this.primitives.disown(session, holding, moment);
  }

  /**
   * Applies a recovery from a lost quorum, after which acknowledged writes may be missing. Counters jump ahead so that
   * no id or token is issued twice. All sessions end, because what they hold and were told may be out of date.
   */
  private recover(newest: NodeList, moment: ApplyTime): ResponseBody {
    if (newest.generation > this.nodeList.generation) this.nodeList = newest;
    // A partition with no survivor begins its log again here. It starts empty, and does not wait for a backup again.
    if (this.appliedIndex === 1) this.restore.stopAwaitingBackup();
    const bump = epochBumpAt(moment.wallMs);
    const idBump = {
      floor: Math.floor(bump.floor / microsecondsPerSecond),
      margin: limits.partitionPrimitives,
    };
    this.primitives.lastId = applyEpochBump(this.primitives.lastId, idBump);
    this.primitives.bumpEpoch(bump);
    for (const session of [...this.sessions.byId.values()]) this.endSession(session, moment);
    return done;
  }

  private setNodes(next: NodeList): ResponseBody {
    const { generation } = this.nodeList;
    if (next.generation !== generation + 1) {
      return failed(
        'Conflict',
        `the node list is at generation ${generation}. Read it again, and send the next.`,
      );
    }
    this.nodeList = next;
    return done;
  }
}

function checkKnownProtocol(version: number): void {
  if (version > protocolVersion)
    throw new UnknownFormatError('an entry of the log', version, protocolVersion);
}
