import type { ClientCore } from './client-core.js';
import { jsonCodec } from './codec.js';
import type { CodecOptions } from './options.js';
import { AtomicMap } from './primitives/atomic-map.js';

/** A connection to a cluster. One is enough for a process: it carries any number of handles and calls. */
export class Atomix implements AsyncDisposable {
  /** @internal */
  private readonly core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.core = core;
  }

  /** Opens a map, and creates it if it does not exist. */
  async map<Value = unknown>(name: string, options: CodecOptions<Value> = {}): Promise<AtomicMap<Value>> {
    const defaultTimeoutMs = AtomicMap.DEFAULT_OPERATION_TIMEOUT_MILLIS;
    const binding = await this.core.bind('AtomicMap', name, { ...options, defaultTimeoutMs });
    return new AtomicMap(binding, options.codec ?? jsonCodec());
  }

  /** Closes every handle, waits for the calls already made, and ends the client's sessions. */
  close(): Promise<void> {
    return this.core.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
