import { sleep } from '../../base/clock.js';
import { AtomixError, hasCode, isTransient } from '../../protocol/errors.js';
import { rangeBeyond } from '../../protocol/key-range.js';
import type { KeyRange, MapEvent as MapChange, MapResult, VersionedValue } from '../../protocol/messages.js';
import { type Coroutine, promiseOf, waitFor } from '../calls/coroutine.js';
import { expectCase } from '../expect-case.js';
import type { MapEvent } from '../primitives/atomic-map-types.js';
import type { MapCalls } from '../primitives/map-calls.js';
import type { CallTracker } from '../session/call-tracker.js';
import type { TimedOptions } from '../session/partition-client.js';
import { abortedError } from '../session/pending-call.js';
import { type EventStream, PolledEvents } from './event-stream.js';

/**
 * The present entries of a map, followed by its changes, to be read with `for await`. Applying the events in order
 * gives a faithful copy of the watched keys. Leaving the loop closes the watch, and so does closing the handle.
 *
 * A watch never throws `EventGap`. If it falls too far behind, it reads the map again and gives the differences, in
 * which several changes of one key appear as one. To do that, it keeps a copy of the watched entries in memory.
 *
 * @example
 * ```ts
 * const services = await atomix.map<string>('services');
 * await services.put('api/pod-1', '10.0.0.7:8080');
 * const watch = await services.watch({ prefix: 'api/' });
 * for await (const { type, key } of watch) {
 *   console.log(type, key); // INSERT api/pod-1
 *   if (watch.isSynced) break;
 * }
 * ```
 */
export interface MapWatch<Value> extends EventStream<MapEvent<Value>> {
  /**
   * False while the stream has yet to give some of the present entries, or of the differences after it fell behind.
   * While it is true, the events so far add up to a state that the map really had.
   */
  readonly isSynced: boolean;
}

/** An estimate of the memory that a copied entry takes besides its key and its value. */
const entryOverheadBytes = 250;
const firstReadAttemptsMax = 5;
const retryAfterMs = 100;

/** @internal */
export function* openWatch<Value>(
  calls: MapCalls<Value>,
  range: KeyRange,
  options: TimedOptions,
): Coroutine<MapWatch<Value>> {
  const copy = new RangeCopy(calls.runner.handle.options.partition.tracker);
  for (let attempts = 1; ; attempts++) {
    try {
      const sequence = yield* readRange(calls, { range, copy }, options);
      return new Watch(calls, { range, copy, sequence, options });
    } catch (error) {
      copy.clear();
      if (!hasCode(error, 'EventGap') || attempts === firstReadAttemptsMax) throw error;
    }
  }
}

/** A copy of some entries of a map, which counts towards the client's limit on watched bytes. */
class RangeCopy {
  private readonly entries = new Map<string, VersionedValue>();
  private bytes = 0;
  private readonly tracker: CallTracker;

  constructor(tracker: CallTracker) {
    this.tracker = tracker;
  }

  set(key: string, entry: VersionedValue | undefined): void {
    const bytesOf = (stored: VersionedValue | undefined): number =>
      stored ? entryOverheadBytes + key.length + stored.value.length : 0;
    const changeBytes = bytesOf(entry) - bytesOf(this.entries.get(key));
    this.tracker.countWatchedBytes(changeBytes);
    this.bytes += changeBytes;
    // The value is copied, because it is a view that would keep its whole reply in memory.
    if (entry) this.entries.set(key, { version: entry.version, value: new Uint8Array(entry.value) });
    else this.entries.delete(key);
  }

  clear(): void {
    this.tracker.countWatchedBytes(-this.bytes);
    this.bytes = 0;
    this.entries.clear();
  }

  /** Returns the changes that lead from `earlier` to this copy, in the order of their keys. */
  changesSince(earlier: RangeCopy | null): MapChange[] {
    const keys = [...new Set([...this.entries.keys(), ...(earlier?.entries.keys() ?? [])])].sort();
    return keys
      .map((key) => ({
        key,
        current: this.entries.get(key),
        previous: earlier?.entries.get(key),
        expired: false,
      }))
      .filter(({ current, previous }) => current?.version !== previous?.version);
  }
}

/**
 * Copies a range as it was at one moment, and returns the sequence number of the map's last event at that moment. Each
 * page is read at a later moment than the one before, so the earlier pages are first brought up to date with events.
 */
function* readRange<Value>(
  calls: MapCalls<Value>,
  { range, copy }: { range: KeyRange; copy: RangeCopy },
  options: TimedOptions,
): Coroutine<number> {
  const { id: primitiveId, partition } = calls.runner.handle.options;
  for (let rest = range, afterSequence = Infinity; ;) {
    const selection = { range: rest, limit: 0, reverse: false, keysOnly: false };
    const page: MapResult = yield* calls.read({ $case: 'list', value: selection }, options);
    const untilSequence = page.eventSequence ?? 0;
    while (afterSequence < untilSequence) {
      const value = { primitiveId, afterSequence, untilSequence, range: { ...range, endKey: rest.startKey } };
      const answer = yield* waitFor(partition.request({ $case: 'poll', value }, options));
      const { events, lastSequence } = expectCase(answer, 'events');
      for (const { change } of events) {
        if (change?.$case === 'map') copy.set(change.value.key, change.value.current);
      }
      afterSequence = lastSequence;
    }
    afterSequence = untilSequence;
    for (const entry of page.scan) copy.set(entry.key, entry);
    if (!page.scanHasMore) return untilSequence;
    rest = rangeBeyond(range, page.scan.at(-1)?.key ?? '', false);
  }
}

interface WatchStart {
  readonly range: KeyRange;
  readonly copy: RangeCopy;
  readonly sequence: number;
  readonly options: TimedOptions;
}

class Watch<Value> implements MapWatch<Value> {
  private copy: RangeCopy;
  /** The present entries, or the differences after a gap, that the stream has yet to give. The next one is last. */
  private backlog: MapChange[];
  private changes: PolledEvents<MapChange>;
  private readonly events = this.generate();
  private readonly closing = new AbortController();
  private readonly onHandleClosed = (): void => this.close();
  private readonly cancelAbort: () => void;
  private readonly calls: MapCalls<Value>;
  private readonly range: KeyRange;
  private readonly options: TimedOptions;

  constructor(calls: MapCalls<Value>, { range, copy, sequence, options }: WatchStart) {
    const { handle } = calls.runner;
    this.calls = calls;
    this.range = range;
    this.options = options;
    this.copy = copy;
    this.backlog = copy.changesSince(null).reverse();
    this.changes = this.changesAfter(sequence);
    handle.closeListeners.add(this.onHandleClosed);
    this.cancelAbort = handle.options.partition.tracker.onAbort(options.signal, () => this.close());
  }

  get isSynced(): boolean {
    return this.backlog.length === 0;
  }

  next(): Promise<IteratorResult<MapEvent<Value>, undefined>> {
    return this.events.next();
  }

  return(): Promise<IteratorResult<MapEvent<Value>, undefined>> {
    this.close();
    return Promise.resolve({ done: true, value: undefined });
  }

  close(): void {
    this.closing.abort();
    this.calls.runner.handle.closeListeners.delete(this.onHandleClosed);
    this.cancelAbort();
    this.changes.close();
    this.copy.clear();
    this.backlog = [];
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  private async *generate(): AsyncGenerator<MapEvent<Value>, undefined> {
    const { timeSlice } = this.calls.runner.handle.options.partition.tracker;
    try {
      while (!this.closing.signal.aborted) {
        if (timeSlice.isUsedUp) await timeSlice.next();
        const change = this.backlog.pop() ?? (await this.nextChange());
        if (change) yield this.calls.toEvent({ $case: 'map', value: change });
      }
    } finally {
      this.close();
    }
    if (this.options.signal?.aborted) throw abortedError(this.options.signal);
  }

  /** Returns undefined if the watch has closed, or has filled its backlog after a gap. */
  private async nextChange(): Promise<MapChange | undefined> {
    try {
      const { value: change } = await this.changes.next();
      if (change && !this.closing.signal.aborted) this.copy.set(change.key, change.current);
      return change;
    } catch (error) {
      if (!hasCode(error, 'EventGap')) throw error;
      while (!this.closing.signal.aborted && !(await this.tryCatchUp()))
        await sleep(this.calls.runner.handle.clock, retryAfterMs);
      return undefined;
    }
  }

  private async tryCatchUp(): Promise<boolean> {
    const { calls, range } = this;
    const { signal } = this.closing;
    const copy = new RangeCopy(calls.runner.handle.options.partition.tracker);
    try {
      const sequence = await promiseOf(readRange(calls, { range, copy }, { ...this.options, signal }));
      signal.throwIfAborted();
      this.changes = this.changesAfter(sequence);
    } catch (error) {
      copy.clear();
      const isRetryable = error instanceof AtomixError && (isTransient(error) || error.code === 'EventGap');
      if (isRetryable || signal.aborted) return false;
      throw error;
    }
    this.backlog = copy.changesSince(this.copy).reverse();
    this.copy.clear();
    this.copy = copy;
    return true;
  }

  private changesAfter(afterSequence: number): PolledEvents<MapChange> {
    const setup = { afterSequence, range: this.range, signal: undefined };
    return new PolledEvents(this.calls.runner.handle, {
      ...setup,
      convert: ({ value }) => value as MapChange,
    });
  }
}
