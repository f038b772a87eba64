import { AtomixError } from '../../protocol/errors.js';
import type { CallCommand, EventChange, Outcome, PrimitiveQuery } from '../../protocol/messages.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';
import type { PartitionClient, TimedOptions } from '../session/partition-client.js';
import { type EventStream, PolledEvents } from './event-stream.js';

export interface BindingOptions {
  readonly id: number;
  readonly name: string;
  readonly applicationId: string | null;
  readonly partition: PartitionClient;
  readonly defaultTimeoutMs: number;
}

/** What ties one handle to its primitive. Handles make all their calls through it. */
export class Binding {
  readonly options: BindingOptions;
  /** Each is called once, when the handle or its client closes. */
  readonly closeListeners = new Set<() => void>();
  isClosed = false;

  constructor(options: BindingOptions) {
    this.options = options;
  }

  write(command: CallCommand, options: CallOptions | undefined): Promise<Outcome | undefined> {
    return this.options.partition.write({ primitiveId: this.options.id, command }, this.timed(options));
  }

  read(query: PrimitiveQuery, options: CallOptions | undefined): Promise<Outcome | undefined> {
    return this.options.partition.read({ primitiveId: this.options.id, query }, this.timed(options));
  }

  /** Resolves once every later change is sure to be in the stream. */
  async subscribe<Event>(
    convert: (change: EventChange) => Event,
    options: CallOptions & { readonly key?: string },
  ): Promise<EventStream<Event>> {
    const { id, name, partition } = this.options;
    const answer = await partition.ask({ $case: 'describePrimitive', value: name }, this.timed(options));
    const isGone = answer.$case === 'failure' && answer.value.code === 'NotFound';
    const current = isGone ? null : expectCase(answer, 'primitive');
    if (current?.id !== id) {
      throw new AtomixError(
        'PrimitiveDeleted',
        `${JSON.stringify(name)} was deleted. Open it again by name.`,
      );
    }
    this.checkOpen();
    const poll = { primitiveId: id, afterSequence: current.eventSequence, key: options.key };
    return new PolledEvents({
      partition,
      poll,
      convert,
      signal: options.signal,
      closeListeners: this.closeListeners,
    });
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const notify of this.closeListeners) notify();
    this.closeListeners.clear();
  }

  private timed(options: CallOptions | undefined): TimedOptions {
    this.checkOpen();
    return { timeoutMs: options?.timeoutMs ?? this.options.defaultTimeoutMs, signal: options?.signal };
  }

  private checkOpen(): void {
    if (!this.isClosed) return;
    throw new AtomixError(
      'Closed',
      `this handle of ${JSON.stringify(this.options.name)} is closed. Open another.`,
    );
  }
}
