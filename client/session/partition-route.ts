import { backoffMs, type Cancel, type Clock, noop } from '../../base/clock.js';
import { clusterTooOld } from '../../protocol/checks.js';
import { type AtomixError, errorOf, isTransient } from '../../protocol/errors.js';
import type { Failure, RequestBody, ResponseBody } from '../../protocol/messages.js';
import type { OnReply, WorkerHeartbeats, Transport } from '../connection/transport.js';

const retryRange = { minMs: 10, maxMs: 250 };
/** A heartbeat is late after this share of the session's timeout, or after `lateHeartbeatMsMax` if that is sooner. */
const lateHeartbeatFraction = 1 / 8;
const lateHeartbeatMsMax = 1_000;

type OnAnswer = (answer: ResponseBody, sentAtMs: number) => void;

/** Sends and retries requests to one partition, and remembers the latest transient failure. */
export class PartitionRoute {
  readonly clock: Clock;
  /** Why the last request did not get through, or null if it did. Timeout errors quote this failure. */
  lastFailure: Failure | null = null;
  /** The latest version of the protocol that the partition is known to serve. */
  protocolVersion = 1;
  /** A function, because the client switches to a worker thread's transport once it makes blocking calls. */
  readonly transport: () => Transport;
  readonly partition: number;

  constructor(transport: () => Transport, partition: number, clock: Clock) {
    this.transport = transport;
    this.partition = partition;
    this.clock = clock;
  }

  send(body: RequestBody, onReply: OnReply): void {
    this.transport().send(this.partition, body, (reply) => {
      this.lastFailure = transientFailure(reply.body);
      onReply(reply);
    });
  }

  /** Has the worker thread keep the session alive while this thread blocks. Returns null if there is no worker. */
  startWorkerHeartbeats(sessionId: string, timeoutMs: number): WorkerHeartbeats | null {
    const session = { partition: this.partition, sessionId, timeoutMs };
    return this.transport().startWorkerHeartbeats?.(session) ?? null;
  }

  afterBackoff(failures: number, task: () => void): Cancel {
    return this.clock.after(backoffMs(this.clock, failures, retryRange), task);
  }

  /**
   * Like `sendWithRetry`, for a request that keeps a session alive. If its answer is late, it may be waiting behind
   * large requests or replies, so it is also sent on a spare connection. The first answer counts.
   */
  sendHeartbeat(body: RequestBody, sessionTimeoutMs: number, onAnswer: OnAnswer): Cancel {
    const cancels: Cancel[] = [];
    const cancelAll = (): void => cancels.forEach((cancel) => cancel());
    const onFirstAnswer: OnAnswer = (answer, sentAtMs) => {
      cancelAll();
      onAnswer(answer, sentAtMs);
    };
    const sendOnSpare = (): void => {
      if (!this.transport().spare) return;
      const spare = (): Transport => this.transport().spare?.() ?? this.transport();
      cancels.push(new PartitionRoute(spare, this.partition, this.clock).sendWithRetry(body, onFirstAnswer));
    };
    const lateAfterMs = Math.min(lateHeartbeatMsMax, sessionTimeoutMs * lateHeartbeatFraction);
    cancels.push(this.sendWithRetry(body, onFirstAnswer), this.clock.after(lateAfterMs, sendOnSpare));
    return cancelAll;
  }

  /** Asks whether the partition serves this version of the protocol. `onAnswer` gets null if it does. */
  checkProtocol(version: number, onAnswer: (error: AtomixError | null) => void): Cancel {
    return this.sendWithRetry({ $case: 'checkProtocol', value: version }, (answer) => {
      if (answer.$case === 'failure')
        return onAnswer(answer.value.code === 'Unsupported' ? clusterTooOld() : errorOf(answer.value));
      this.protocolVersion = Math.max(this.protocolVersion, version);
      onAnswer(null);
    });
  }

  /** Resends a request after each transient failure, until it is answered or cancelled. It must be safe to repeat. */
  sendWithRetry(body: RequestBody, onAnswer: OnAnswer): Cancel {
    let isCancelled = false;
    let cancelRetry = noop;
    const attempt = (failures: number): void => {
      const sentAtMs = this.clock.nowMs();
      this.send(body, (reply) => {
        if (isCancelled) return;
        if (!transientFailure(reply.body)) return onAnswer(reply.body, sentAtMs);
        cancelRetry = this.afterBackoff(failures + 1, () => attempt(failures + 1));
      });
    };
    attempt(0);
    return (): void => {
      isCancelled = true;
      cancelRetry();
    };
  }
}

export function transientFailure(body: ResponseBody): Failure | null {
  return body.$case === 'failure' && isTransient(body.value) ? body.value : null;
}
