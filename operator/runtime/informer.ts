import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs, systemClock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { ApiError, isApiError, type KubeApi, retryAfterMsOf, type Selection } from '../../kube/kube-api.js';
import { type HasMetadata, keyOf } from '../../kube/objects.js';

const retryRange = { minMs: 250, maxMs: 30_000 };
/** A watch that ends sooner than this counts as failed even without an error, so it is not reopened in a tight loop. */
const healthyWatchMinMs = 500;

type WatchEvent<Item> =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object: Item }
  | { readonly type: 'ERROR'; readonly object: { readonly code: number; readonly message: string } };

export interface InformerOptions<Item> {
  readonly api: KubeApi;
  readonly selection: Selection;
  readonly logger: Logger;
  /** `current` is undefined for a deletion. `previous` is undefined for an object that was not in the cache. */
  readonly onChange: (previous: Item | undefined, current: Item | undefined) => void;
  /** The server is asked to end each watch after this long. A watch that lasts 1.5 times as long counts as stalled. */
  readonly watchSeconds?: number;
}

/** Caches a collection of objects. A single loop lists and watches, so no failure can leave two watches running. */
export class Informer<Item extends HasMetadata> {
  readonly items = new Map<string, Item>();
  /** Resolves after the first full list. */
  readonly synced: Promise<void>;
  hasListed = false;
  /** Why the latest list or watch failed, or null if it did not. The cache gets no changes meanwhile. */
  failure: unknown = null;
  private markSynced!: () => void;
  /** Where the next watch resumes. Null if the collection must be listed first. */
  private resourceVersion: string | null = null;
  private readonly options: InformerOptions<Item>;

  constructor(options: InformerOptions<Item>) {
    this.options = options;
    this.synced = new Promise((resolve) => (this.markSynced = resolve));
  }

  async run(signal: AbortSignal): Promise<void> {
    const { logger } = this.options;
    const { type, namespace } = this.options.selection;
    for (let failures = 0; !signal.aborted;) {
      const startedAtMs = performance.now();
      try {
        await this.watch(this.resourceVersion ?? (await this.list()), signal);
        failures = performance.now() - startedAtMs < healthyWatchMinMs ? failures + 1 : 0;
      } catch (error) {
        if (signal.aborted as boolean) return;
        // The server no longer has the changes since our version. Only a new list shows what was deleted.
        if (isApiError(error, 410)) this.resourceVersion = null;
        else {
          this.failure = error;
          logger.warn(
            { kind: type.kind, namespace, error: messageOf(error) },
            'a watch failed, and will be reopened',
          );
        }
        failures++;
      }
      if (failures === 0) continue;
      const delayMs = Math.max(retryAfterMsOf(this.failure), backoffMs(systemClock, failures, retryRange));
      await sleep(delayMs, null, { signal }).catch(() => null);
    }
  }

  private async list(): Promise<string> {
    const { items, resourceVersion } = await this.options.api.list<Item>(this.options.selection);
    const listed = new Map(items.map((item) => [keyOf(item.metadata), item]));
    for (const key of new Set([...this.items.keys(), ...listed.keys()])) this.store(key, listed.get(key));
    this.hasListed = true;
    this.markSynced();
    return (this.resourceVersion = resourceVersion);
  }

  private async watch(resourceVersion: string, stop: AbortSignal): Promise<void> {
    const { api, selection, watchSeconds = 40 } = this.options;
    const watch = new AbortController();
    const abort = (): void => watch.abort();
    const deadline = setTimeout(abort, watchSeconds * 1_500);
    stop.addEventListener('abort', abort);
    try {
      stop.throwIfAborted();
      const query = { resourceVersion, allowWatchBookmarks: 'true', timeoutSeconds: String(watchSeconds) };
      const response = await api.watch(selection, query, watch.signal);
      this.failure = null;
      for await (const line of linesOf(response)) this.handleEvent(JSON.parse(line) as WatchEvent<Item>);
    } catch (cause) {
      throw watch.signal.aborted ? new Error('the connection has stalled', { cause }) : cause;
    } finally {
      clearTimeout(deadline);
      stop.removeEventListener('abort', abort);
    }
  }

  private handleEvent(event: WatchEvent<Item>): void {
    if (event.type === 'ERROR') throw new ApiError(event.object.code, event.object.message);
    const { metadata } = event.object;
    if (event.type !== 'BOOKMARK')
      this.store(keyOf(metadata), event.type === 'DELETED' ? undefined : event.object);
    this.resourceVersion = metadata.resourceVersion;
  }

  /** If `onChange` throws, the cache is rolled back, so that the next watch or list delivers the change again. */
  private store(key: string, current: Item | undefined): void {
    const previous = this.items.get(key);
    if (previous?.metadata.resourceVersion === current?.metadata.resourceVersion) return;
    const put = (item: Item | undefined): unknown =>
      item ? this.items.set(key, item) : this.items.delete(key);
    // The record of field managers is a large part of each object, and the operator never reads it.
    if (current) Reflect.deleteProperty(current.metadata, 'managedFields');
    put(current);
    try {
      this.options.onChange(previous, current);
    } catch (error) {
      put(previous);
      throw error;
    }
  }
}

async function* linesOf(response: IncomingMessage): AsyncGenerator<string> {
  let rest = '';
  for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    yield* lines.filter((line) => line !== '');
  }
}
