import type { Cancel } from '../../base/clock.js';
import { microtasksDone } from '../../base/time-slice.js';
import type { EventChange } from '../../protocol/messages.js';
import type { Coroutine } from '../calls/coroutine.js';
import type { TimedOptions } from '../session/partition-client.js';
import { type CallbackOptions, callSafely, type Cancellable, errorReporter } from './callbacks.js';
import { type ListeningHandle, subscribe, type Subscriber } from './feed.js';

/** One kind of event that a handle or one of its views offers. */
export interface EventSource<Event> {
  /** Identifies the source. Adding the same listener twice under one name registers it only once. */
  readonly name: string;
  eventsOf(change: EventChange): Iterable<Event>;
}

interface Registration {
  /** How many calls to `add` are still in progress for this listener. */
  pendingAddCount: number;
  isRemoved: boolean;
  unsubscribe: Cancel | null;
}

/** The event listeners that the user has registered on one handle. */
export class Listeners {
  private readonly bySource = new Map<string, Map<unknown, Registration>>();
  private readonly handle: ListeningHandle;
  private readonly removeAll = (): void => {
    for (const [name, listeners] of this.bySource) {
      for (const listener of listeners.keys()) this.remove({ name }, listener);
    }
  };

  constructor(handle: ListeningHandle) {
    this.handle = handle;
  }

  *add<Event>(
    source: EventSource<Event>,
    listener: (event: Event) => unknown,
    options: CallbackOptions & TimedOptions,
  ): Coroutine<Cancellable> {
    const registration = this.registrationOf(source, listener);
    const cancel = (): void => this.remove(source, listener);
    if (registration.unsubscribe) return { cancel };

    const subscriber = this.subscriber({ source, listener, registration }, options);
    registration.pendingAddCount++;
    try {
      const unsubscribe = yield* subscribe(this.handle, subscriber, options);
      // While this call waited, the listener may have been removed, or a concurrent `add` may have subscribed it. In
      // both cases this subscription is not needed.
      if (isSubscribedOrRemoved(registration)) unsubscribe();
      else registration.unsubscribe = unsubscribe;
      return { cancel };
    } finally {
      // If every concurrent `add` of this listener has failed, the last one removes the unused registration.
      if (--registration.pendingAddCount === 0 && !isSubscribedOrRemoved(registration)) cancel();
    }
  }

  remove(source: { readonly name: string }, listener: unknown): void {
    const listeners = this.bySource.get(source.name);
    const registration = listeners?.get(listener);
    if (registration === undefined) return;
    listeners?.delete(listener);
    registration.isRemoved = true;
    registration.unsubscribe?.();
  }

  private registrationOf(source: { readonly name: string }, listener: unknown): Registration {
    const listeners = this.bySource.get(source.name) ?? new Map<unknown, Registration>();
    const fresh = { pendingAddCount: 0, isRemoved: false, unsubscribe: null };
    const registration = listeners.get(listener) ?? fresh;
    this.bySource.set(source.name, listeners.set(listener, registration));
    this.handle.closeListeners.add(this.removeAll);
    return registration;
  }

  private subscriber<Event>(
    parts: { source: EventSource<Event>; listener: (event: Event) => unknown; registration: Registration },
    options: CallbackOptions,
  ): Subscriber {
    const { source, listener, registration } = parts;
    const report = errorReporter(this.handle.options.name, options);
    const { executor = (run: () => void): void => run() } = options;
    const { timeSlice } = this.handle.options.partition.tracker;
    const call = (event: Event): void => {
      if (!registration.isRemoved) callSafely(() => listener(event), report);
    };
    const deliver = async (change: EventChange): Promise<void> => {
      for (const event of source.eventsOf(change)) {
        if (timeSlice.isUsedUp) await timeSlice.next();
        if (registration.isRemoved) return;
        callSafely(() => executor(() => call(event)), report);
        await microtasksDone();
      }
    };
    return {
      onChange: (change) => deliver(change).catch(report),
      onGap: report,
      onEnd: (error): void => {
        this.remove(source, listener);
        report(error);
      },
    };
  }
}

function isSubscribedOrRemoved({ isRemoved, unsubscribe }: Registration): boolean {
  return isRemoved || unsubscribe !== null;
}
