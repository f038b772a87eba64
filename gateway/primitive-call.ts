import { sleep } from '../base/clock.js';
import type { CallRunner } from '../client/calls/call-runner.js';
import { Calls, type ReadOf, type ResultOf, type WriteOf } from '../client/calls/calls.js';
import { promiseOf } from '../client/calls/coroutine.js';
import { PolledEvents } from '../client/events/event-stream.js';
import { AtomixError, isTransient } from '../protocol/errors.js';
import type { CaseValue, EventChange, PrimitiveMessages, WireName } from '../protocol/messages.js';

export type ChangeOf<Name extends WireName> = CaseValue<EventChange, Name>;

const retryAfterMs = 100;

export interface CallSignals {
  /** Aborts when the caller cancels the call, its deadline passes, or the gateway stops. */
  readonly signal: AbortSignal;
  /** Aborts when the caller's connection has given up the primitive. */
  readonly released: AbortSignal;
}

/** What one gRPC call does with its primitive. It sends the client's own messages, so values stay as bytes. */
export class PrimitiveCall<Name extends WireName> {
  readonly runner: CallRunner<'async'>;
  readonly released: AbortSignal;
  readonly options: { readonly signal: AbortSignal };
  private readonly calls: Calls<Name>;

  constructor(
    runner: CallRunner<'async'>,
    messages: PrimitiveMessages<Name>,
    { signal, released }: CallSignals,
  ) {
    this.runner = runner;
    this.released = released;
    this.options = { signal };
    this.calls = new Calls(runner, messages);
  }

  read(operation: ReadOf<Name>): Promise<ResultOf<Name>> {
    return promiseOf(this.calls.read(operation, this.options));
  }

  /** Reads for a stream, and tries until the call ends. The SDKs would take a failure for the end of the listing. */
  async readPage(operation: ReadOf<Name>): Promise<ResultOf<Name>> {
    for (;;) {
      try {
        return await this.read(operation);
      } catch (error) {
        if (!(error instanceof AtomixError && isTransient(error))) throw error;
        await sleep(this.runner.handle.clock, retryAfterMs);
      }
    }
  }

  /** A watch begins at the event that its first read reflects, and a node of protocol 1 does not say which that is. */
  async checkCanWatch(): Promise<void> {
    await promiseOf(this.runner.handle.requireProtocol(2, this.runner.timedOptions(this.options)));
  }

  write(operation: WriteOf<Name>): Promise<ResultOf<Name>> {
    return promiseOf(this.calls.write(operation, this.options));
  }

  /** Gives the changes after an event's sequence number, or only those of one key. It goes on at a new leader. */
  changesAfter(afterSequence: number, key?: string): AsyncIterableIterator<ChangeOf<Name>> {
    const convert = ({ value }: EventChange): ChangeOf<Name> => value as ChangeOf<Name>;
    return new PolledEvents(this.runner.handle, { afterSequence, key, convert, ...this.options });
  }

  /**
   * Serves an Events stream. Its first message is the acknowledgement, which tells the SDK that no later change will be
   * missed. `toResponse` returns null for a change that the stream leaves out. An empty key means every key.
   */
  async *events<Response>(
    acknowledgement: NoInfer<Response>,
    toResponse: (change: ChangeOf<Name>) => Response | null,
    key: string = '',
  ): AsyncGenerator<Response> {
    const { runner } = this;
    const { eventSequence } = await promiseOf(runner.handle.describe(runner.timedOptions(this.options)));
    const changes = this.changesAfter(eventSequence, key || undefined);
    yield acknowledgement;
    for await (const change of changes) {
      const response = toResponse(change);
      if (response !== null) yield response;
    }
  }
}
