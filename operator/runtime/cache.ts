import type { Logger } from '../../base/logger.js';
import { isApiError, type KubeApi, type Selection } from '../../kube/kube-api.js';
import { type HasMetadata, keyOf, type ObjectName } from '../../kube/objects.js';
import { Informer } from './informer.js';

export interface CacheOptions<Item> {
  readonly api: KubeApi;
  readonly selection: Selection;
  /** An empty list means all namespaces. */
  readonly watchNamespaces: readonly string[];
  readonly logger: Logger;
  /** Names the group that an object belongs to, for `indexed`. */
  readonly indexOf?: (item: Item) => string;
  readonly onChange?: (key: string, previous: Item | undefined, current: Item | undefined) => void;
}

export interface WatchHealth {
  readonly kind: string;
  /** Empty if the watch covers all namespaces. */
  readonly namespace: string;
  readonly isFailing: boolean;
}

/** The objects of one type in all the watched namespaces. Each namespace has its own informer, and fails on its own. */
export class Cache<Item extends HasMetadata> {
  private readonly items = new Map<string, Item>();
  private readonly index = new Map<string, Map<string, Item>>();
  /** The key '' stands for all namespaces. */
  private readonly informers = new Map<string, Informer<Item>>();
  private readonly options: CacheOptions<Item>;

  constructor(options: CacheOptions<Item>) {
    const { api, selection, watchNamespaces, logger } = options;
    this.options = options;
    const onChange = (previous: Item | undefined, current: Item | undefined): void => {
      const metadata = (current ?? previous)?.metadata;
      if (metadata === undefined) return;
      this.store(keyOf(metadata), current);
      options.onChange?.(keyOf(metadata), previous, current);
    };
    for (const namespace of watchNamespaces.length > 0 ? watchNamespaces : [undefined])
      this.informers.set(
        namespace ?? '',
        new Informer({ api, selection: { ...selection, namespace }, logger, onChange }),
      );
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([...this.informers.values()].map((informer) => informer.run(signal)));
  }

  get health(): WatchHealth[] {
    const { kind } = this.options.selection.type;
    return [...this.informers].map(([namespace, { failure }]) => ({
      kind,
      namespace,
      isFailing: failure !== null,
    }));
  }

  /**
   * False until the namespace has been listed. A namespace that the operator has no rights in, or a kind whose CRD is
   * missing, counts as known and empty, so that nothing waits for it.
   */
  isKnown(namespace: string): boolean {
    const informer = this.informerOf(namespace);
    return informer === undefined || informer.hasListed || isApiError(informer.failure, 403, 404);
  }

  /** Whether the cache is following the namespace's changes. */
  isCurrent(namespace: string): boolean {
    const informer = this.informerOf(namespace);
    return informer !== undefined && informer.hasListed && informer.failure === null;
  }

  get(key: string): Item | undefined {
    return this.items.get(key);
  }

  values(): Iterable<Item> {
    return this.items.values();
  }

  indexed(group: string): Item[] {
    return [...(this.index.get(group)?.values() ?? [])];
  }

  /** Asks the API server if the cache lacks the object, as it does one that is brand new or that lacks our labels. */
  async read(name: ObjectName): Promise<Item | null> {
    const cached = this.isCurrent(name.namespace) ? this.items.get(keyOf(name)) : undefined;
    return cached ?? (await this.options.api.get<Item>(this.options.selection.type, name));
  }

  /** Lets the next reconcile see the operator's own write, even if the watch has yet to deliver it. */
  recordWrite(before: Item | null, after: Item): void {
    const key = keyOf(after.metadata);
    if (before && this.items.get(key)?.metadata.resourceVersion === before.metadata.resourceVersion)
      this.store(key, after);
  }

  private informerOf(namespace: string): Informer<Item> | undefined {
    return this.informers.get('') ?? this.informers.get(namespace);
  }

  private store(key: string, current: Item | undefined): void {
    const { indexOf } = this.options;
    const previous = this.items.get(key);
    if (current) this.items.set(key, current);
    else this.items.delete(key);
    if (indexOf === undefined) return;
    if (previous) {
      const group = this.index.get(indexOf(previous));
      group?.delete(key);
      if (group?.size === 0) this.index.delete(indexOf(previous));
    }
    if (current) {
      const group = this.index.get(indexOf(current)) ?? new Map<string, Item>();
      this.index.set(indexOf(current), group.set(key, current));
    }
  }
}
