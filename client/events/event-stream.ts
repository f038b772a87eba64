import '../../base/async-dispose.js';
import Denque from 'denque';
import { type Cancel, noop } from '../../base/clock.js';
import type { Event as EventMessage, EventChange, KeyRange, ResponseBody } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import type { Mode, Coroutine } from '../calls/coroutine.js';
import type { HandleState } from '../calls/handle-state.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';
import { abortedError } from '../session/pending-call.js';

/**
 * A primitive's changes in commit order, to be read with `for await`. No change is repeated or left out, even
 * across reconnects and changes of leader. Leaving the loop closes the stream, and so does closing the
 * handle.
 *
 * @throws {AtomixError} `EventGap` from the loop, if the reader falls too far behind.
 * @throws {AtomixError} `PrimitiveDeleted` from the loop, if the primitive is deleted.
 * @throws {AtomixError} `Closed` from the loop, if another cluster has taken the place of the client's.
 * @throws {AtomixError} `Aborted` from the loop, if the signal with which the stream was opened fires.
 * @example
 * ```ts
 * const map = await atomix.map<string>('colors');
 * const events = await map.events();
 * await map.put('sky', 'blue');
 * for await (const event of events) {
 *   console.log(event.type, event.key); // INSERT sky
 *   break;
 * }
 * ```
 */
export interface EventStream<Event> extends AsyncIterableIterator<Event>, AsyncDisposable {
  /** Ends the stream. A loop that is waiting for the next event ends without an error. */
  close(): void;
}

/** @internal */
export interface StreamSetup<Event> {
  /** The stream has the primitive's events that come after this sequence number. */
  readonly afterSequence: number;
  readonly convert: (change: EventChange) => Event;
  readonly signal: AbortSignal | undefined;
  /** If set, the stream has only the events of this key of a map. */
  readonly key?: string;
  /** If set, the stream has only the events of these keys of a map. */
  readonly range?: KeyRange;
  /** Events that the stream yields first, before any change. */
  readonly initialEvents?: readonly Event[];
}

/** @internal Opens a stream that is sure to include every change made after this coroutine returns. */
export function* openStream<Event>(
  runner: CallRunner<Mode>,
  convert: (change: EventChange) => Event,
  options: CallOptions,
  filter: Pick<StreamSetup<Event>, 'key' | 'range'> = {},
): Coroutine<EventStream<Event>> {
  const { handle } = runner;
  const timed = yield* handle.requireProtocol(filter.range ? 2 : 1, runner.timedOptions(options));
  const { eventSequence: afterSequence } = yield* handle.describe(timed);
  return new PolledEvents(handle, { afterSequence, convert, signal: timed.signal, ...filter });
}

/**
 * @internal Polls for the next page of events only when the last page has been read, so a slow reader buffers
 * only one page.
 */
export class PolledEvents<Event> implements EventStream<Event> {
  private page = new Denque<EventMessage>();
  private readonly initialEvents: Event[];
  private afterSequence: number;
  private fetching: Promise<void> | null = null;
  private isClosed = false;
  private interrupt: Cancel = noop;
  private readonly onHandleClosed = (): void => this.close();
  private readonly cancelAbort: Cancel;
  private readonly endWatch: Cancel;
  private readonly handle: HandleState;
  private readonly setup: StreamSetup<Event>;

  constructor(handle: HandleState, setup: StreamSetup<Event>) {
    handle.checkOpen();
    // A signal that has already fired does not fire again, so nothing would ever close the stream.
    if (setup.signal?.aborted) throw abortedError(setup.signal);
    const { tracker } = handle.options.partition;
    // An open stream counts towards the limit on what one client may watch at once. This throws at the limit.
    this.endWatch = tracker.startWatch();
    this.handle = handle;
    this.setup = setup;
    this.initialEvents = [...(setup.initialEvents ?? [])];
    this.afterSequence = setup.afterSequence;
    handle.closeListeners.add(this.onHandleClosed);
    this.cancelAbort = tracker.onAbort(setup.signal, () => this.close());
  }

  async next(): Promise<IteratorResult<Event, undefined>> {
    const { signal, convert } = this.setup;
    const { timeSlice } = this.handle.options.partition.tracker;
    for (;;) {
      if (timeSlice.isUsedUp) await timeSlice.next();
      if (signal?.aborted) throw abortedError(signal);
      if (this.isClosed) return { done: true, value: undefined };
      if (this.initialEvents.length > 0) return { done: false, value: this.initialEvents.shift() as Event };
      const change = this.page.shift()?.change;
      if (change) return { done: false, value: convert(change) };
      if (this.page.isEmpty()) await (this.fetching ??= this.fetch().finally(() => (this.fetching = null)));
    }
  }

  return(): Promise<IteratorResult<Event, undefined>> {
    this.close();
    return Promise.resolve({ done: true, value: undefined });
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.endWatch();
    this.handle.closeListeners.delete(this.onHandleClosed);
    this.cancelAbort();
    this.interrupt();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  private async fetch(): Promise<void> {
    const { id: primitiveId, partition } = this.handle.options;
    const answer = await new Promise<ResponseBody | null>((resolve) => {
      const { key, range } = this.setup;
      const value = { primitiveId, afterSequence: this.afterSequence, key, range };
      const cancel = partition.route.sendWithRetry({ $case: 'poll', value }, resolve);
      this.interrupt = (): void => {
        cancel();
        resolve(null);
      };
    });
    if (answer === null) return;
    if (answer.$case !== 'events') this.close();
    const { lastSequence, events } = expectCase(answer, 'events');
    this.afterSequence = lastSequence;
    this.page = new Denque(events);
  }
}
