import { setMaxListeners } from 'node:events';
import { status } from '@grpc/grpc-js';
import { noop } from '../base/clock.js';
import { CallRunner } from '../client/calls/call-runner.js';
import { promiseOf } from '../client/calls/coroutine.js';
import type { ClientCore } from '../client/client-core.js';
import { AtomixError, hasCode } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { StatusError } from './statuses.js';

/** How long a call waits for the cluster, unless its own deadline comes first. It outlasts any change of leader. */
const callTimeoutMs = 60_000;

let lastOwner = 0;

/** One connection's handle on one primitive. It owns the lock or the candidacies that the connection takes there. */
class OpenPrimitive {
  readonly runner: Promise<CallRunner<'async'>>;
  /** Aborts when the application closes the primitive, or has been disconnected for too long. */
  readonly released: AbortSignal;
  private readonly releasing = new AbortController();
  /** The calls that are using the handle, and one more for the connection until it releases the handle. */
  private userCount = 1;

  constructor(core: ClientCore, kind: string, name: string) {
    // An ordinary handle gives up a lock as soon as its session is in doubt, and tells the holder. This API cannot tell
    // the holder, so the handle is a borrowed one, whose locks last until the cluster really ends the session.
    const holder = { owner: ++lastOwner, ownerSession: '', isBorrowed: true };
    this.runner = core.openHandle(kind, name, { holder, defaultTimeoutMs: callTimeoutMs }).then(
      (handle) => CallRunner.async(handle),
      (error: unknown) => {
        // The SDKs would take NOT_FOUND to mean that a key is absent, whereas here the primitive is not declared.
        throw hasCode(error, 'NotFound') ? new StatusError(status.FAILED_PRECONDITION, error.message) : error;
      },
    );
    this.released = this.releasing.signal;
    // Each Lock call that waits listens to this signal, and Node.js would warn of a leak from the eleventh on.
    setMaxListeners(0, this.released);
  }

  addUser(): void {
    this.userCount++;
  }

  removeUser(): void {
    if (--this.userCount === 0) this.runner.then(({ handle }) => handle.closeInBackground(), noop);
  }

  /** Gives up what the handle holds or waits for. Its streams go on, because other parts of the program may use them. */
  async release(): Promise<void> {
    this.releasing.abort();
    try {
      const runner = await this.runner.catch(() => null);
      if (runner) await promiseOf(runner.handle.disown());
    } finally {
      this.removeUser();
    }
  }
}

/**
 * One connection of an application. Requests name no client, so the connection is what owns locks and candidacies.
 * A primitive is opened by its first call, because the SDKs do not repeat Create after they reconnect.
 */
export class Connection {
  /** By kind and name. */
  private readonly primitives = new Map<string, OpenPrimitive>();
  private readonly core: ClientCore;

  constructor(core: ClientCore) {
    this.core = core;
  }

  /** Runs one call or stream on the named primitive. */
  async use<Result>(
    { kind, name }: { kind: string; name: string },
    run: (runner: CallRunner<'async'>, released: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    const key = `${kind}/${name}`;
    const primitive = this.primitives.get(key) ?? this.open(key, kind, name);
    primitive.addUser();
    let runner: CallRunner<'async'> | undefined;
    try {
      runner = await primitive.runner;
      return await run(runner, primitive.released);
    } catch (error) {
      // A handle that did not open, or whose primitive is gone, is forgotten, so that the next call opens a new one.
      const isUseless = runner === undefined || hasCode(error, 'PrimitiveDeleted');
      if (isUseless && this.primitives.get(key) === primitive) void this.release(key);
      throw error;
    } finally {
      primitive.removeUser();
    }
  }

  /** Does nothing if the primitive is not open. */
  closePrimitive(kind: string, name: string): Promise<void> {
    return this.release(`${kind}/${name}`);
  }

  async closeAll(): Promise<void> {
    await Promise.all([...this.primitives.keys()].map((key) => this.release(key)));
  }

  private open(key: string, kind: string, name: string): OpenPrimitive {
    if (this.primitives.size >= limits.gatewayConnectionPrimitives) {
      const limit = `a connection may have ${limits.gatewayConnectionPrimitives} primitives open`;
      throw new AtomixError('LimitExceeded', `${limit}. Close some.`);
    }
    const primitive = new OpenPrimitive(this.core, kind, name);
    this.primitives.set(key, primitive);
    return primitive;
  }

  private async release(key: string): Promise<void> {
    const primitive = this.primitives.get(key);
    this.primitives.delete(key);
    await primitive?.release();
  }
}
