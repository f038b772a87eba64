import { backoffMs, type Cancel, type Clock, noop } from '../../base/clock.js';
import { isTransient } from '../../protocol/errors.js';
import type { Failure, RequestBody, ResponseBody } from '../../protocol/messages.js';
import type { OnReply, WorkerHeartbeats, Transport } from '../connection/transport.js';

const retryRange = { minMs: 10, maxMs: 250 };

/** Sends and retries requests to one partition, and remembers the latest transient failure. */
export class PartitionRoute {
  readonly clock: Clock;
  /** Why the last request did not get through, or null if it did. Timeout errors quote this failure. */
  lastFailure: Failure | null = null;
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

  /** Resends a request after each transient failure, until it is answered or cancelled. It must be safe to repeat. */
  sendWithRetry(body: RequestBody, onAnswer: (answer: ResponseBody, sentAtMs: number) => void): Cancel {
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
