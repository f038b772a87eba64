import { type Cancel, type Clock, nothing } from '../../base/clock.js';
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

/** A lock that is taken again and again finds its feed still running. */
const lingerMs = 2_000;

/** The feeds that are running, for each partition by the primitive's id. */
const runningFeeds = new WeakMap<PartitionClient, Map<number, Feed>>();

/** What subscribing needs of a handle. */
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

/** These are never called inside a blocking call, and must not throw. */
export interface Subscriber {
  /** The next change waits for a promise that this returns. */
  onChange(change: EventChange): Promise<void> | void;
  /** Some changes were lost. Every later one will come. */
  onGap(error: AtomixError): void;
  /** The primitive is gone. */
  onEnd(error: AtomixError): void;
}

/** The subscriber gets every change after the plan's end, and none from before its start. */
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

/** As `subscribe`, for one that only needs waking: it may get earlier changes too, which saves a read. */
export function* subscribeToWake(
  handle: ListeningHandle,
  subscriber: Subscriber,
  options: TimedOptions,
): Coroutine<Cancel> {
  const { id, partition } = handle.options;
  return feedsOf(partition).get(id)?.add(subscriber, 0) ?? (yield* subscribe(handle, subscriber, options));
}

/** One primitive's changes, fetched once for all of a client's subscribers. */
class Feed {
  /** Each with the number of the last change that is not for it. */
  private readonly subscribers = new Map<Subscriber, number>();
  private sequence: number;
  private isStopped = false;
  private cancelRequest: Cancel = nothing;
  private cancelLinger: Cancel = nothing;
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
    void this.follow();
  }

  add(subscriber: Subscriber, afterSequence: number): Cancel {
    this.cancelLinger();
    this.subscribers.set(subscriber, afterSequence);
    return (): void => {
      if (!this.subscribers.delete(subscriber) || this.subscribers.size > 0 || this.isStopped) return;
      this.linger();
    };
  }

  private linger(): void {
    const { tracker, route } = this.partition;
    const stop = (): void => this.stop();
    const cancelTimer = route.clock.after(lingerMs, stop);
    tracker.idleWatches.add(stop);
    this.cancelLinger = (): void => {
      cancelTimer();
      tracker.idleWatches.delete(stop);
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

  private async follow(): Promise<void> {
    while (!this.isStopped) {
      const value = { primitiveId: this.primitive.id, afterSequence: this.sequence };
      const answer = await this.ask({ $case: 'poll', value });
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
    const answer = await this.ask({ $case: 'describePrimitive', value: this.primitive.name });
    // If the primitive is gone, the next poll says so.
    if (answer.$case !== 'primitive' || answer.value.id !== this.primitive.id) return;
    this.sequence = answer.value.eventSequence;
    for (const [subscriber, afterSequence] of this.subscribers) {
      if (afterSequence < this.sequence) subscriber.onGap(error);
    }
  }

  private end(error: AtomixError): void {
    this.stop();
    for (const subscriber of this.subscribers.keys()) subscriber.onEnd(error);
  }

  /** Never settles if the feed is stopped meanwhile. */
  private ask(body: RequestBody): Promise<ResponseBody> {
    return new Promise((resolve) => {
      if (!this.isStopped) this.cancelRequest = this.partition.route.retry(body, resolve);
    });
  }
}
