import { type Cancel, nothing } from '../../base/clock.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import type { Failure } from '../../protocol/messages.js';
import type { SessionBackup } from '../connection/transport.js';
import type { PartitionRoute } from './partition-route.js';
import { WritePipeline } from './write-pipeline.js';

export const defaultSessionTimeoutMs = 15_000;
export const heartbeatsPerTimeout = 4;
export const closeWithinMs = 2_000;
/**
 * Fractions of the session timeout. After this much silence the client first reports lost contact, and then gives up
 * its lease. The time that remains lets a lock's holder stop its work, and allows for clock drift.
 */
const contactShare = 0.5;
const leaseShare = 0.8;

export interface SessionEvents {
  /** `inContact` is false once half the timeout has passed since the last acknowledged heartbeat was sent. */
  onContact(inContact: boolean): void;
  /** The session has expired. Called before its writes fail, so that any retry of those writes uses a new session. */
  onExpired(): void;
  /** The cluster refused to open the session. Also called before the session's writes fail. */
  onRefused(): void;
}

/** One session with one partition. It opens itself and sends heartbeats. Once expired or closed, it never reopens. */
export class Session {
  readonly writes: WritePipeline;
  /** Called whenever `hasLease` or `isEnded` may have changed. */
  readonly watchers = new Set<() => void>();
  id: string | null = null;
  isEnded = false;
  /** When the last acknowledged heartbeat was sent. The cluster's timer cannot have started any earlier. */
  private renewedAtMs: number;
  private backup: SessionBackup | null = null;
  private cancelNext: Cancel;
  private cancelReview: Cancel = nothing;
  private readonly route: PartitionRoute;
  private readonly timeoutMs: number;
  private readonly events: SessionEvents;

  constructor(route: PartitionRoute, timeoutMs: number, events: SessionEvents) {
    this.route = route;
    this.timeoutMs = timeoutMs;
    this.events = events;
    this.writes = new WritePipeline(route, () => this.expire());
    this.renewedAtMs = route.clock.nowMs();
    this.review();
    const value = { timeoutMs, sessionId: '' };
    this.cancelNext = route.retry({ $case: 'openSession', value }, (answer, sentAtMs) => {
      if (answer.$case === 'failure') return this.refuse(answer.value);
      if (answer.$case !== 'sessionId') return;
      this.id = answer.value;
      this.writes.start(answer.value);
      this.backUp();
      this.renewed(answer.value, sentAtMs);
    });
  }

  /** While this is true, the cluster cannot have expired the session. */
  get hasLease(): boolean {
    return this.id !== null && this.silenceMs < this.timeoutMs * leaseShare;
  }

  /** Asks the worker thread, if the client has one, to send heartbeats too. They go on while this thread is busy. */
  backUp(): void {
    if (this.id !== null) this.backup ??= this.route.backUp(this.id, this.timeoutMs);
  }

  /** Ends the session and tells the cluster. If the cluster does not answer soon, the session is left to expire. */
  close(): Promise<void> {
    const { id, route } = this;
    this.end(new AtomixError('Closed', 'the client or the handle was closed.'));
    if (id === null) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        cancelRequest();
        cancelTimer();
        resolve();
      };
      const cancelRequest = route.retry({ $case: 'closeSession', value: id }, finish);
      const cancelTimer = route.clock.after(closeWithinMs, finish);
    });
  }

  private get silenceMs(): number {
    return Math.min(this.route.clock.nowMs() - this.renewedAtMs, this.backup?.silenceMs() ?? Infinity);
  }

  private renewed(sessionId: string, sentAtMs: number): void {
    const { clock } = this.route;
    this.renewedAtMs = sentAtMs;
    const nextAtMs = sentAtMs + this.timeoutMs / heartbeatsPerTimeout;
    this.cancelNext = clock.after(Math.max(0, nextAtMs - clock.nowMs()), () => this.heartbeat(sessionId));
    this.review();
  }

  private heartbeat(sessionId: string): void {
    this.writes.settle();
    const value = { sessionId, settledSequence: this.writes.settledSequence };
    this.cancelNext = this.route.retry({ $case: 'keepAlive', value }, (answer, sentAtMs) => {
      if (answer.$case === 'failure') this.expire();
      else this.renewed(sessionId, sentAtMs);
    });
  }

  /** Reports the state of the contact and the lease, and sets a timer for the next time that either could run out. */
  private review(): void {
    const { silenceMs, timeoutMs } = this;
    const nextMs = [contactShare, leaseShare]
      .map((share) => share * timeoutMs)
      .find((atMs) => atMs > silenceMs);
    this.cancelReview();
    if (nextMs !== undefined) {
      this.cancelReview = this.route.clock.after(Math.max(1, nextMs - silenceMs), () => this.review());
    }
    const inContact = silenceMs < timeoutMs * contactShare;
    if (!inContact || this.id !== null) this.events.onContact(inContact);
    for (const notify of this.watchers) notify();
  }

  private expire(): void {
    if (this.isEnded) return;
    const cause = `the cluster did not hear from this client for ${this.timeoutMs} ms, and ended its session`;
    this.events.onExpired();
    this.end(new AtomixError('SessionExpired', `${cause}. Later calls use a new one.`));
  }

  private refuse(failure: Failure): void {
    this.events.onRefused();
    this.end(errorOf(failure));
  }

  private end(error: AtomixError): void {
    this.isEnded = true;
    this.id = null;
    this.cancelNext();
    this.cancelReview();
    this.backup?.stop();
    this.writes.abandonAll(error);
    for (const notify of this.watchers) notify();
  }
}
