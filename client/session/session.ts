import { AtomixError, errorOf } from '../../protocol/errors.js';
import type { Failure } from '../../protocol/messages.js';
import { type Cancel, nothing } from '../clock.js';
import type { PartitionRoute } from './partition-route.js';
import { WritePipeline } from './write-pipeline.js';

const heartbeatsPerTimeout = 4;
const closeWithinMs = 2_000;

export interface SessionEvents {
  /** False once half the timeout has passed since the last acknowledged heartbeat was sent. */
  onContact(inContact: boolean): void;
  onExpired(): void;
  /** The cluster would not open it. */
  onRefused(): void;
}

/** One session with one partition, from its opening to its expiry or close. It is never revived. */
export class Session {
  readonly writes: WritePipeline;
  private id: string | null = null;
  private ended = false;
  private cancelNext: Cancel;
  private cancelSuspension: Cancel = nothing;
  private readonly route: PartitionRoute;
  private readonly timeoutMs: number;
  private readonly events: SessionEvents;

  constructor(route: PartitionRoute, timeoutMs: number, events: SessionEvents) {
    this.route = route;
    this.timeoutMs = timeoutMs;
    this.events = events;
    this.writes = new WritePipeline(route, () => this.expire());
    this.suspendAt(route.clock.nowMs() + timeoutMs / 2);
    this.cancelNext = route.insist({ $case: 'openSession', value: { timeoutMs } }, (answer, sentAtMs) => {
      if (answer.$case === 'failure') return this.refuse(answer.value);
      if (answer.$case !== 'sessionId') return;
      this.id = answer.value;
      this.writes.start(answer.value);
      this.renewed(answer.value, sentAtMs);
    });
  }

  /** Tells the cluster, if it can be reached soon. Otherwise the session is left to expire. */
  close(): Promise<void> {
    const { id, route } = this;
    this.end(new AtomixError('Closed', 'the client was closed.'));
    if (id === null) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        cancelRequest();
        cancelTimer();
        resolve();
      };
      const cancelRequest = route.insist({ $case: 'closeSession', value: id }, finish);
      const cancelTimer = route.clock.after(closeWithinMs, finish);
    });
  }

  /** The lease counts from the sending: the cluster's own count cannot have started earlier. */
  private renewed(sessionId: string, sentAtMs: number): void {
    const { clock } = this.route;
    const suspendAtMs = sentAtMs + this.timeoutMs / 2;
    this.suspendAt(suspendAtMs);
    const nextAtMs = sentAtMs + this.timeoutMs / heartbeatsPerTimeout;
    this.cancelNext = clock.after(Math.max(0, nextAtMs - clock.nowMs()), () => this.heartbeat(sessionId));
    if (clock.nowMs() < suspendAtMs) this.events.onContact(true);
  }

  private heartbeat(sessionId: string): void {
    this.writes.settle();
    const value = { sessionId, settledSequence: this.writes.settledSequence };
    this.cancelNext = this.route.insist({ $case: 'keepAlive', value }, (answer, sentAtMs) => {
      if (answer.$case === 'failure') this.expire();
      else this.renewed(sessionId, sentAtMs);
    });
  }

  private suspendAt(timeMs: number): void {
    const { clock } = this.route;
    this.cancelSuspension();
    this.cancelSuspension = clock.after(Math.max(0, timeMs - clock.nowMs()), () =>
      this.events.onContact(false),
    );
  }

  private expire(): void {
    if (this.ended) return;
    const cause = `the cluster did not hear from this client for ${this.timeoutMs} ms, and ended its session`;
    this.end(new AtomixError('SessionExpired', `${cause}. Later calls use a new one.`));
    this.events.onExpired();
  }

  private refuse(failure: Failure): void {
    this.end(errorOf(failure));
    this.events.onRefused();
  }

  private end(error: AtomixError): void {
    this.ended = true;
    this.id = null;
    this.cancelNext();
    this.cancelSuspension();
    this.writes.abandonAll(error);
  }
}
