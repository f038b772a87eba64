import { type Cancel, type Clock, noop } from '../../base/clock.js';
import { type AtomixError, errorOf } from '../../protocol/errors.js';
import type {
  EventChange,
  Events,
  PrimitiveDescription,
  RequestBody,
  ResponseBody,
} from '../../protocol/messages.js';
import type { Coroutine } from '../calls/coroutine.js';
import type { PartitionClient, TimedOptions } from '../session/partition-client.js';

/** How long a feed runs on with no subscribers. A lock that is taken again and again can then reuse its feed. */
const lingerMs = 2_000;

/** The running feeds of each partition client, by primitive id. */
const runningFeeds = new WeakMap<PartitionClient, Map<number, Feed>>();

/** The parts of `HandleState` that subscribing needs. */
export interface ListeningHandle {
  readonly options: { readonly id: number; readonly name: string; readonly partition: PartitionClient };
  readonly clock: Clock;
  readonly closeListeners: Set<() => void>;
  describe(options: TimedOptions): Coroutine<PrimitiveDescription>;
}

function feedsOf(partition: PartitionClient): Map<number, Feed> {
  const feeds = runningFeeds.get(partition) ?? new Map<number, Feed>();
  runningFeeds.set(partition, feeds);
  return feeds;
}

/** Receives a feed's changes. These methods are never called during a blocking call, and must not throw. */
export interface Subscriber {
  /** If this returns a promise, the feed waits for it before delivering the next change. */
  onChange(change: EventChange): Promise<void> | void;
  /** Some changes were lost. The feed carries on, and delivers every later change. */
  onGap(error: AtomixError): void;
  /** The primitive is gone. */
  onEnd(error: AtomixError): void;
}

/** The subscriber gets every change made after this coroutine returns, and none made before it started. */
export function* subscribe(
  handle: ListeningHandle,
  subscriber: Subscriber,
  options: TimedOptions,
): Coroutine<Cancel> {
  const { eventSequence } = yield* handle.describe(options);
  const { id, name, partition } = handle.options;
  const feed = feedsOf(partition).get(id) ?? new Feed(partition, { id, name }, eventSequence);
  return feed.add(subscriber, eventSequence);
}

/**
 * Like `subscribe`, for a subscriber that uses changes only as a signal to wake up. It may get earlier changes too,
 * which saves a read when the feed is already running.
 */
export function* subscribeToWake(
  handle: ListeningHandle,
  subscriber: Subscriber,
  options: TimedOptions,
): Coroutine<Cancel> {
  const { id, partition } = handle.options;
  // Every change comes after sequence number 0, so the subscriber gets all that the feed delivers from now on.
  return feedsOf(partition).get(id)?.add(subscriber, 0) ?? (yield* subscribe(handle, subscriber, options));
}

/** Long-polls for one primitive's changes, and delivers them to all the subscribers in this client. */
class Feed {
  /** Maps each subscriber to a sequence number. The subscriber gets only the changes after that number. */
  private readonly subscribers = new Map<Subscriber, number>();
  private sequence: number;
  private isStopped = false;
  private cancelRequest: Cancel = noop;
  private cancelLinger: Cancel = noop;
  private readonly endWatch: Cancel;
  private readonly partition: PartitionClient;
  private readonly primitive: { readonly id: number; readonly name: string };

  constructor(partition: PartitionClient, primitive: Feed['primitive'], sequence: number) {
    this.endWatch = partition.tracker.startWatch();
    this.partition = partition;
    this.primitive = primitive;
    this.sequence = sequence;
    feedsOf(partition).set(primitive.id, this);
    partition.closeListeners.add(this.stop);
    void this.pollLoop();
  }

  add(subscriber: Subscriber, afterSequence: number): Cancel {
    this.cancelLinger();
    this.subscribers.set(subscriber, afterSequence);
    return (): void => {
      if (this.subscribers.delete(subscriber) && this.subscribers.size === 0 && !this.isStopped)
        this.linger();
    };
  }

  private linger(): void {
    const { tracker, route } = this.partition;
    const cancelTimer = route.clock.after(lingerMs, this.stop);
    // A client may run only so many watches (long polls). At that limit, it stops an idle feed early to make room.
    tracker.idleWatches.add(this.stop);
    this.cancelLinger = (): void => {
      cancelTimer();
      tracker.idleWatches.delete(this.stop);
    };
  }

  private readonly stop = (): void => {
    if (this.isStopped) return;
    this.isStopped = true;
    feedsOf(this.partition).delete(this.primitive.id);
    this.partition.closeListeners.delete(this.stop);
    this.cancelRequest();
    this.cancelLinger();
    this.endWatch();
  };

  private async pollLoop(): Promise<void> {
    while (!this.isStopped) {
      const value = { primitiveId: this.primitive.id, afterSequence: this.sequence };
      const answer = await this.request({ $case: 'poll', value });
      if (answer.$case === 'events') await this.deliver(answer.value);
      if (answer.$case !== 'failure') continue;
      const error = errorOf(answer.value);
      if (error.code === 'EventGap') await this.skipGap(error);
      else this.end(error);
    }
  }

  private async deliver({ events, lastSequence }: Events): Promise<void> {
    let sequence = lastSequence - events.length;
    for (const { change } of events) {
      sequence++;
      for (const [subscriber, afterSequence] of this.subscribers) {
        const delivery = change && sequence > afterSequence ? subscriber.onChange(change) : undefined;
        if (delivery) await delivery;
      }
    }
    this.sequence = lastSequence;
  }

  private async skipGap(error: AtomixError): Promise<void> {
    const answer = await this.request({ $case: 'describePrimitive', value: this.primitive.name });
    // If the primitive is gone, the next poll fails and ends the feed.
    if (answer.$case !== 'primitive' || answer.value.id !== this.primitive.id) return;
    // The sequence numbers go back only if every volume has been rolled back to an older copy.
    const isRolledBack = answer.value.eventSequence < this.sequence;
    this.sequence = answer.value.eventSequence;
    for (const [subscriber, afterSequence] of this.subscribers) {
      if (isRolledBack) this.subscribers.set(subscriber, 0);
      if (isRolledBack || afterSequence < this.sequence) subscriber.onGap(error);
    }
  }

  private end(error: AtomixError): void {
    this.stop();
    for (const subscriber of this.subscribers.keys()) subscriber.onEnd(error);
  }

  /** Sends a request with retries. The promise never settles if the feed stops first. */
  private request(body: RequestBody): Promise<ResponseBody> {
    return new Promise((resolve) => {
      if (!this.isStopped) this.cancelRequest = this.partition.route.sendWithRetry(body, resolve);
    });
  }
}
