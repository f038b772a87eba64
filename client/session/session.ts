import { type Cancel, noop } from '../../base/clock.js';
import { AtomixError, errorOf, isPermanent } from '../../protocol/errors.js';
import type { Failure } from '../../protocol/messages.js';
import type { WorkerHeartbeats } from '../connection/transport.js';
import type { PartitionRoute } from './partition-route.js';
import { WritePipeline } from './write-pipeline.js';

export const defaultSessionTimeoutMs = 15_000;
export const heartbeatsPerTimeout = 4;
export const closeTimeoutMs = 2_000;
/**
 * Fractions of the session timeout. After this much silence the client first reports lost contact, and then gives up
 * its lease, which is the time for which it may rely on what the session holds. The time that remains lets a lock's
 * holder stop its work, and allows for clock drift.
 */
const contactFraction = 0.5;
const leaseFraction = 0.8;

export interface SessionEvents {
  /** `isInContact` is false once half the timeout has passed since the last acknowledged heartbeat was sent. */
  onContact(isInContact: boolean): void;
  /** The session has expired. Called before its writes fail, so that any retry of those writes uses a new session. */
  onExpired(): void;
  /** The cluster refused to open the session, or is gone for good. Also called before the session's writes fail. */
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
  private workerHeartbeats: WorkerHeartbeats | null = null;
  private cancelHeartbeat: Cancel;
  private cancelLeaseCheck: Cancel = noop;
  private readonly route: PartitionRoute;
  private readonly timeoutMs: number;
  private readonly events: SessionEvents;

  constructor(route: PartitionRoute, timeoutMs: number, events: SessionEvents) {
    this.route = route;
    this.timeoutMs = timeoutMs;
    this.events = events;
    this.writes = new WritePipeline(route, () => this.expire());
    this.renewedAtMs = route.clock.nowMs();
    this.checkLease();
    // An empty id asks the leader to generate one.
    const value = { timeoutMs, sessionId: '' };
    this.cancelHeartbeat = route.sendHeartbeat(
      { $case: 'openSession', value },
      timeoutMs,
      (answer, sentAtMs) => {
        if (answer.$case === 'failure') return this.onRefused(answer.value);
        if (answer.$case !== 'sessionId') return;
        this.id = answer.value;
        this.writes.start(answer.value);
        this.startWorkerHeartbeats();
        this.onRenewed(answer.value, sentAtMs);
      },
    );
  }

  /** While this is true, the cluster cannot have expired the session. */
  get hasLease(): boolean {
    return this.id !== null && this.silenceMs < this.timeoutMs * leaseFraction;
  }

  /** Asks the worker thread, if the client has one, to send heartbeats too. They go on while this thread is busy. */
  startWorkerHeartbeats(): void {
    if (this.id !== null) this.workerHeartbeats ??= this.route.startWorkerHeartbeats(this.id, this.timeoutMs);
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
      const cancelRequest = route.sendWithRetry({ $case: 'closeSession', value: id }, finish);
      const cancelTimer = route.clock.after(closeTimeoutMs, finish);
    });
  }

  private get silenceMs(): number {
    const ownSilenceMs = this.route.clock.nowMs() - this.renewedAtMs;
    return Math.min(ownSilenceMs, this.workerHeartbeats?.silenceMs() ?? Infinity);
  }

  private onRenewed(sessionId: string, sentAtMs: number): void {
    const { clock } = this.route;
    this.renewedAtMs = sentAtMs;
    const nextAtMs = sentAtMs + this.timeoutMs / heartbeatsPerTimeout;
    const delayMs = Math.max(0, nextAtMs - clock.nowMs());
    this.cancelHeartbeat = clock.after(delayMs, () => this.heartbeat(sessionId));
    this.checkLease();
  }

  private heartbeat(sessionId: string): void {
    this.writes.dropSettled();
    // `settledSequence` tells the cluster that it may forget the results of the writes up to that number.
    const value = { sessionId, settledSequence: this.writes.settledSequence };
    this.cancelHeartbeat = this.route.sendHeartbeat(
      { $case: 'keepAlive', value },
      this.timeoutMs,
      (answer, sentAtMs) => {
        if (answer.$case !== 'failure') this.onRenewed(sessionId, sentAtMs);
        else if (isPermanent(errorOf(answer.value))) this.onRefused(answer.value);
        else this.expire();
      },
    );
  }

  /** Reports the state of the contact and the lease, and sets a timer for the next time that either could run out. */
  private checkLease(): void {
    const { silenceMs, timeoutMs } = this;
    const nextMs = [contactFraction, leaseFraction]
      .map((fraction) => fraction * timeoutMs)
      .find((atMs) => atMs > silenceMs);
    this.cancelLeaseCheck();
    if (nextMs !== undefined) {
      const delayMs = Math.max(1, nextMs - silenceMs);
      this.cancelLeaseCheck = this.route.clock.after(delayMs, () => this.checkLease());
    }
    const isInContact = silenceMs < timeoutMs * contactFraction;
    // A session that is still opening has had no answer, so it may report lost contact but not restored contact.
    if (!isInContact || this.id !== null) this.events.onContact(isInContact);
    for (const notify of this.watchers) notify();
  }

  private expire(): void {
    if (this.isEnded) return;
    const cause = `the cluster did not hear from this client for ${this.timeoutMs} ms, and ended its session`;
    this.events.onExpired();
    this.end(new AtomixError('SessionExpired', `${cause}. Later calls use a new one.`));
  }

  private onRefused(failure: Failure): void {
    this.events.onRefused();
    // The writes in flight are probably refused too. Their replies prove that, and spare them `OutcomeUnknown`.
    this.end(errorOf(failure), { awaitsReplies: true });
  }

  private end(error: AtomixError, { awaitsReplies = false } = {}): void {
    this.isEnded = true;
    this.id = null;
    this.cancelHeartbeat();
    this.cancelLeaseCheck();
    this.workerHeartbeats?.stop();
    this.writes.stop(error);
    if (!awaitsReplies) this.writes.abandonAll(error);
    for (const notify of this.watchers) notify();
  }
}
