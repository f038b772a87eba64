import assert from 'node:assert';
import { unknownOperation } from '../../protocol/checks.js';
import { failed, type Failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  Command,
  type KeepAlive,
  type NewSession,
  type NodeList,
  protocolVersion,
  type ResponseBody,
  WriteBatch,
} from '../../protocol/messages.js';
import type { LogEntry } from '../raft/log-entry.js';
import { UnknownFormatError } from '../storage/format.js';
import { Registry } from './registry.js';
import { Session, SessionTable } from './sessions.js';

const done: ResponseBody = { $case: 'done', value: {} };
const sessionExpired: Failed = failed('SessionExpired', 'the session has expired or was closed.');

/**
 * What a partition's log adds up to. An entry that this release cannot interpret throws, which stops the node:
 * to skip it would make replicas differ. A leader's checks keep a client from appending one.
 */
export class PartitionState {
  appliedIndex = 0;
  readonly sessions = new SessionTable();
  readonly primitives = new Registry();
  /** Only partition 0's is ever changed. */
  nodeList: NodeList;

  constructor(nodeList: NodeList) {
    this.nodeList = nodeList;
  }

  apply(entry: LogEntry): ResponseBody {
    assert(entry.index === this.appliedIndex + 1, 'entries must be applied in order');
    this.appliedIndex = entry.index;
    // Clients need time to find the new leader, so each gets its whole timeout again.
    if (entry.kind === 'termStart') this.sessions.renewAll(entry.timeMs);
    this.sessions.expire(entry.timeMs);
    this.primitives.expire(entry.timeMs);
    return entry.kind === 'command' ? this.applyCommand(Command.decode(entry.payload), entry.timeMs) : done;
  }

  /** Whether an entry with this time would expire something. */
  hasExpired(nowMs: number): boolean {
    return this.sessions.hasExpired(nowMs) || this.primitives.hasExpired(nowMs);
  }

  private applyCommand({ body }: Command, nowMs: number): ResponseBody {
    switch (body?.$case) {
      case 'tick':
        return done;
      case 'write':
        return this.applyBatch(WriteBatch.decode(body.value), nowMs);
      case 'openSession':
        return this.openSession(body.value, nowMs);
      case 'keepAlive':
        return this.keepAlive(body.value, nowMs) ? done : sessionExpired;
      case 'closeSession':
        this.sessions.byId.delete(body.value);
        return done;
      case 'openPrimitive':
        return this.primitives.open(body.value);
      case 'deletePrimitive':
        this.primitives.delete(body.value);
        return done;
      case 'setNodes':
        return this.setNodes(body.value);
      case undefined:
        throw unknownOperation();
    }
  }

  private applyBatch(batch: WriteBatch, nowMs: number): ResponseBody {
    if (batch.protocolVersion > protocolVersion) {
      throw new UnknownFormatError('an entry of the log', batch.protocolVersion, protocolVersion);
    }
    const session = this.keepAlive(batch, nowMs);
    if (session === undefined) return sessionExpired;
    const appliedBefore = session.nextSequence - batch.firstSequence;
    if (appliedBefore < 0) return failed('Unavailable', 'an earlier call of the session has not arrived.');
    for (const call of batch.calls.slice(appliedBefore)) {
      session.record({ outcome: this.primitives.apply(call, nowMs) });
    }
    return { $case: 'results', value: session.resultsOf(batch.firstSequence, batch.calls.length) };
  }

  private openSession({ sessionId, timeoutMs }: NewSession, nowMs: number): ResponseBody {
    if (this.sessions.byId.size >= limits.partitionSessions) {
      const limit = `a partition holds at most ${limits.partitionSessions} sessions`;
      return failed('LimitExceeded', `${limit}. Share one client in each process, and close it when done.`);
    }
    this.sessions.add(
      new Session({ sessionId, timeoutMs, expiresAtMs: nowMs + timeoutMs, settledSequence: 0 }),
    );
    return { $case: 'sessionId', value: sessionId };
  }

  private keepAlive({ sessionId, settledSequence }: KeepAlive, nowMs: number): Session | undefined {
    const session = this.sessions.byId.get(sessionId);
    session?.renew(nowMs);
    session?.settle(settledSequence);
    return session;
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
