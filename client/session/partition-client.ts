import { estimateBytes } from '../../protocol/message-size.js';
import type { Call, Failure, Outcome, Query, RequestBody, ResponseBody } from '../../protocol/messages.js';
import type { CallOptions } from '../options.js';
import type { PartitionRoute } from './partition-route.js';
import type { CallTracker, PendingCall } from './pending-call.js';
import { ReadBatcher } from './read-batcher.js';
import { Session } from './session.js';

export interface PartitionClientOptions {
  readonly route: PartitionRoute;
  readonly tracker: CallTracker;
  readonly sessionTimeoutMs: number;
  readonly onSessionExpired: () => void;
}

export interface TimedOptions extends CallOptions {
  readonly timeoutMs: number;
}

/** All of a client's dealings with one partition. The handles of its primitives share it, and so one session. */
export class PartitionClient {
  readonly route: PartitionRoute;
  readonly tracker: CallTracker;
  readonly contactListeners = new Set<() => void>();
  inContact = true;
  private session: Session | null;
  private readonly reads: ReadBatcher;
  private readonly obstacle = (): Failure | null => this.route.obstacle;
  private readonly options: PartitionClientOptions;

  constructor(options: PartitionClientOptions) {
    this.options = options;
    this.route = options.route;
    this.tracker = options.tracker;
    this.reads = new ReadBatcher(options.route);
    this.session = this.openSession();
  }

  write(call: Call, options: TimedOptions): Promise<Outcome | undefined> {
    const pending = this.start<Outcome | undefined>(call, options);
    (this.session ??= this.openSession()).writes.add(call, pending);
    return pending.promise;
  }

  read(query: Query, options: TimedOptions): Promise<Outcome | undefined> {
    const pending = this.start<Outcome | undefined>(query, options);
    this.reads.add(query, pending);
    return pending.promise;
  }

  /** For a request that is harmless to repeat. */
  async ask(body: RequestBody, options: TimedOptions): Promise<ResponseBody> {
    const pending = this.start<ResponseBody>(body, options);
    const cancel = this.route.insist(body, (answer) => pending.resolve(answer));
    return pending.promise.finally(cancel);
  }

  async close(): Promise<void> {
    await this.session?.close();
  }

  private start<Result>(message: object, { timeoutMs, signal }: TimedOptions): PendingCall<Result> {
    return this.tracker.start({ timeoutMs, signal, bytes: estimateBytes(message), obstacle: this.obstacle });
  }

  private openSession(): Session {
    return new Session(this.route, this.options.sessionTimeoutMs, {
      onContact: (inContact) => this.setContact(inContact),
      onRefused: () => (this.session = null),
      onExpired: () => {
        this.session = this.openSession();
        this.setContact(false);
        this.options.onSessionExpired();
      },
    });
  }

  private setContact(inContact: boolean): void {
    if (inContact === this.inContact) return;
    this.inContact = inContact;
    for (const notify of this.contactListeners) notify();
  }
}
