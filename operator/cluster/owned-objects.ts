import { clusterLabel, managedLabels, selectionOf } from '../../kube/cluster-names.js';
import type { KubeApi, Selection } from '../../kube/kube-api.js';
import {
  builtIn,
  type HasMetadata,
  keyOf,
  type LiveMetadata,
  type Manifest,
  type ObjectName,
  type ResourceType,
} from '../../kube/objects.js';
import type { Cache } from '../runtime/cache.js';
import { SpecError } from './refusal.js';

type NewCache = (parts: {
  selection: Selection;
  indexOf: (item: HasMetadata) => string;
}) => Cache<HasMetadata>;

const { claim, networkPolicy, pod, podDisruptionBudget, secret, service, statefulSet } = builtIn;

/** Caches of the built-in objects that belong to clusters. If a watch fails, its reads go to the API server instead. */
export class OwnedCaches {
  readonly api: KubeApi;
  private readonly caches = new Map<ResourceType, Cache<HasMetadata>>();

  constructor(api: KubeApi, newCache: NewCache) {
    this.api = api;
    const indexOf = ({ metadata }: HasMetadata): string =>
      keyOf({ namespace: metadata.namespace, name: metadata.labels?.[clusterLabel] ?? '' });
    for (const type of [claim, networkPolicy, pod, podDisruptionBudget, service, statefulSet])
      this.caches.set(type, newCache({ selection: { type, labelSelector: clusterLabel }, indexOf }));
    // The Secret of an AtomixClient belongs to no cluster.
    const labelSelector = Object.entries(managedLabels).flat().join('=');
    this.caches.set(secret, newCache({ selection: { type: secret, labelSelector }, indexOf }));
  }

  async read<Item extends HasMetadata>(type: ResourceType, name: ObjectName): Promise<Item | null> {
    const cache = this.caches.get(type);
    return (await (cache ? cache.read(name) : this.api.get(type, name))) as Item | null;
  }

  /** Lists the objects of one type that have the cluster's label. */
  async list<Item extends HasMetadata>(type: ResourceType, cluster: ObjectName): Promise<Item[]> {
    if (this.caches.get(type)?.isCurrent(cluster.namespace)) return this.listCached(type, cluster);
    return (await this.api.list<Item>(selectionOf(type, cluster))).items;
  }

  /** Like `list`, for a clean-up that can wait until the watch works. */
  listCached<Item extends HasMetadata>(type: ResourceType, cluster: ObjectName): Item[] {
    return (this.caches.get(type)?.indexed(keyOf(cluster)) ?? []) as Item[];
  }

  recordWrite(type: ResourceType, before: HasMetadata | null, after: HasMetadata): void {
    this.caches.get(type)?.recordWrite(before, after);
  }
}

export interface Owner {
  readonly kind: string;
  readonly metadata: LiveMetadata;
  /** The label whose value on an owned object is the owner's name. */
  readonly label: string;
}

/** Reads and writes the objects that one resource owns. Writes only changes, and never overwrites another's object. */
export class OwnedObjects {
  /** For each object, the manifest that was last applied and the resource version that resulted. */
  private readonly applied = new Map<string, string>();
  private readonly caches: OwnedCaches;
  private readonly owner: Owner;

  constructor(caches: OwnedCaches, owner: Owner) {
    this.caches = caches;
    this.owner = owner;
  }

  async read<Item extends HasMetadata>(type: ResourceType, name: string): Promise<Item | null> {
    const { kind, metadata } = this.owner;
    const live = await this.caches.read<Item>(type, { namespace: metadata.namespace, name });
    if (live === null || this.owns(live)) return live;
    throw new SpecError(
      'NameTaken',
      `The ${type.kind} ${name} exists and is not this ${kind}'s. If it is left from a deleted ${kind}, ` +
        'Kubernetes is about to remove it. Otherwise remove it, or choose another name.',
    );
  }

  /** `live` is the result of `read`. The write fails with 409 if the object has changed since that read. */
  async write<Item extends HasMetadata>(
    type: ResourceType,
    wanted: Manifest,
    live: Item | null,
  ): Promise<Item> {
    const key = `${type.kind}/${wanted.metadata.name}`;
    const fingerprint = (object: Item): string =>
      `${object.metadata.resourceVersion} ${JSON.stringify(wanted)}`;
    if (live && this.applied.get(key) === fingerprint(live)) return live;
    const metadata = { ...wanted.metadata, resourceVersion: live?.metadata.resourceVersion };
    const written = await this.caches.api.apply<Item>(type, { ...wanted, metadata });
    this.applied.set(key, fingerprint(written));
    this.caches.recordWrite(type, live, written);
    return written;
  }

  async ensure(type: ResourceType, wanted: Manifest): Promise<void> {
    await this.write(type, wanted, await this.read(type, wanted.metadata.name));
  }

  /** Makes these the owner's only objects of the type. */
  async ensureOnly(type: ResourceType, wanted: readonly Manifest[]): Promise<void> {
    for (const manifest of wanted) await this.ensure(type, manifest);
    for (const { metadata } of this.caches.listCached(type, this.owner.metadata)) {
      const isWanted = wanted.some((manifest) => manifest.metadata.name === metadata.name);
      // An object that only has the label may be one that the user has written.
      const isOurs = metadata.ownerReferences?.some(({ uid }) => uid === this.owner.metadata.uid);
      if (isOurs && !isWanted) await this.caches.api.delete(type, metadata);
    }
  }

  /** An object with the owner's label and no controller was orphaned or restored from a backup, and is adopted again. */
  private owns({ metadata }: HasMetadata): boolean {
    const controller = metadata.ownerReferences?.find((owner) => owner.controller);
    const { uid, name } = this.owner.metadata;
    return controller ? controller.uid === uid : metadata.labels?.[this.owner.label] === name;
  }
}
