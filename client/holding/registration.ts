import { type Cancel, noop } from '../../base/clock.js';
import { checkOptionalType } from '../../protocol/checks.js';
import { AtomixError, hasCode, isPermanent, partlyDone } from '../../protocol/errors.js';
import { type MapWrite, MapWriteKind } from '../../protocol/messages.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import { CallRunner } from '../calls/call-runner.js';
import { type Coroutine, promiseOf } from '../calls/coroutine.js';
import type { HandleState } from '../calls/handle-state.js';
import { errorReporter } from '../events/callbacks.js';
import { refuse, rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { MapCalls, writeOf } from '../primitives/map-calls.js';
import { timeoutMsMax } from '../session/pending-call.js';
import type { Session } from '../session/session.js';
import { encodeValue } from '../values.js';

/** The options of `AtomicMap.register()`. `timeoutMs` and `signal` apply only to the first write. */
export interface RegisterOptions extends CallOptions {
  /** Receives the error when the key cannot be set again. Default: the error is emitted as a process warning. */
  readonly onError?: (error: unknown) => void;
}

/** A key that the client keeps in a map. With `await using`, the key is removed at the end of the block. */
export interface Registration extends AsyncDisposable {
  /**
   * Fires when the client stops keeping the key, with an `AtomixError` as the reason. That happens at `unregister()`,
   * when the handle closes, or when the key can never be set again. An expired session does not fire it.
   */
  readonly signal: AbortSignal;
  /** Removes the key, unless another write has replaced it. Does nothing if the registration has already ended. */
  unregister(options?: CallOptions): Promise<void>;
}

const retryAfterMs = 1_000;
const registerRules = {
  ...rulesWith('onError'),
  refused: {
    ttlMs: 'The key lasts as long as the session.',
    ...refuse(['fencingToken', 'ifVersion', 'ifAbsent'], 'Use put or insert, with ephemeral: true.'),
  },
};

/** Each handle's registrations, by key. */
const registrations = new WeakMap<HandleState, Map<string, KeptKey<unknown>>>();

/** @internal */
export function* register<Value>(
  calls: MapCalls<Value>,
  { key, value }: { key: string; value: Value },
  options: RegisterOptions = {},
): Coroutine<Registration> {
  const { handle } = calls.runner;
  const timed = calls.runner.timedOptions(options, registerRules);
  checkOptionalType('onError', options.onError, 'function');
  const write = writeOf(MapWriteKind.PUT, key, encodeValue(calls.codec, value), { ephemeral: true });
  const byKey = registrations.get(handle) ?? new Map<string, KeptKey<unknown>>();
  registrations.set(handle, byKey);
  const session = handle.options.partition.session();
  try {
    yield* calls.apply(write, timed);
  } catch (error) {
    // The write may have succeeded, but the caller gets an error and so cannot unregister. The key is therefore removed
    // here, unless an earlier registration still keeps it.
    if (hasCode(error, 'OutcomeUnknown') && !byKey.has(key)) removeIfOwned(calls, key);
    throw error;
  }
  byKey.get(key)?.end(new AtomixError('Closed', `${JSON.stringify(key)} was registered again.`));
  const kept = new KeptKey(new MapCalls(CallRunner.async(handle), calls.codec), write, options);
  byKey.set(key, kept);
  kept.signal.addEventListener('abort', () => byKey.delete(key));
  kept.start(session);
  const unregister = (callOptions?: CallOptions): Promise<void> => kept.unregister(callOptions);
  return { signal: kept.signal, unregister, [Symbol.asyncDispose]: () => unregister() };
}

/** Writes an ephemeral key again each time the session that owns it has ended. */
class KeptKey<Value> {
  private readonly controller = new AbortController();
  readonly signal = this.controller.signal;
  /** Stops the wait for the session's end, or for the next attempt. */
  private cancelWait: Cancel = noop;
  private readonly onHandleClosed = (): void => this.end(this.calls.runner.handle.closedError());
  private readonly calls: MapCalls<Value>;
  private readonly write: MapWrite;
  private readonly report: (error: unknown) => void;

  constructor(calls: MapCalls<Value>, write: MapWrite, options: RegisterOptions) {
    this.calls = calls;
    this.write = write;
    this.report = errorReporter(calls.runner.handle.options.name, options);
  }

  start(session: Session): void {
    const { handle } = this.calls.runner;
    if (handle.isClosed) return this.onHandleClosed();
    handle.closeListeners.add(this.onHandleClosed);
    this.rewriteAfter(session);
  }

  async unregister(options: CallOptions | undefined): Promise<void> {
    if (this.signal.aborted) return;
    const { runner } = this.calls;
    const timed = runner.timedOptions(options);
    this.end(new AtomixError('Closed', `${JSON.stringify(this.write.key)} was unregistered.`));
    const session = runner.handle.options.partition.session();
    removeIfOwned(this.calls, this.write.key);
    // Only the wait can fail. The removal is queued, and will still be sent.
    await promiseOf(runner.handle.flush(timed)).catch((error: unknown) => {
      // If the session has ended, the error is ignored, because the end of a session removes its ephemeral keys.
      if (!session.isEnded) throw partlyDone(error);
    });
  }

  end(reason: unknown): void {
    this.cancelWait();
    this.calls.runner.handle.closeListeners.delete(this.onHandleClosed);
    this.controller.abort(reason);
  }

  private rewriteAfter(session: Session): void {
    const check = (): void => {
      if (!session.isEnded) return;
      this.cancelWait();
      void this.rewrite();
    };
    session.watchers.add(check);
    this.cancelWait = (): void => void session.watchers.delete(check);
    check();
  }

  private async rewrite(): Promise<void> {
    const { calls, signal } = this;
    const { clock, options } = calls.runner.handle;
    try {
      const session = options.partition.session();
      await promiseOf(calls.apply(this.write, { timeoutMs: timeoutMsMax, signal }));
      if (!signal.aborted) this.rewriteAfter(session);
    } catch (error) {
      if (signal.aborted) return;
      if (isPermanent(error)) this.end(error);
      else this.cancelWait = clock.after(retryAfterMs, () => void this.rewrite());
      if (!hasCode(error, 'SessionExpired') && !hasCode(error, 'OutcomeUnknown')) this.report(error);
    }
  }
}

function removeIfOwned<Value>(calls: MapCalls<Value>, key: string): void {
  const value = { ...writeOf(MapWriteKind.REMOVE, key, noBytes), ephemeral: true };
  calls.writeInBackground({ $case: 'write', value });
}
