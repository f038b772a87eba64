import type { KubeApi } from '../../kube/kube-api.js';
import type { LiveMetadata, Manifest, ResourceType } from '../../kube/objects.js';
import { clusterLabel } from '../../kube/cluster-names.js';
import { SpecError } from './refusal.js';

interface OwnedObject {
  readonly metadata: LiveMetadata;
}

/** Reads and writes the objects that one cluster owns. Writes only changes, and never overwrites another's object. */
export class OwnedObjects {
  /** For each object, the manifest that was last applied and the resource version that resulted. */
  private readonly applied = new Map<string, string>();
  private readonly api: KubeApi;
  private readonly cluster: LiveMetadata;

  constructor(api: KubeApi, cluster: LiveMetadata) {
    this.api = api;
    this.cluster = cluster;
  }

  async read<Item extends OwnedObject>(type: ResourceType, name: string): Promise<Item | null> {
    const live = await this.api.get<Item>(type, { namespace: this.cluster.namespace, name });
    if (live === null || isOwnedBy(this.cluster, live)) return live;
    throw new SpecError(
      'NameTaken',
      `The ${type.kind} ${name} exists and is not this cluster's. If it is left from a deleted cluster, ` +
        'Kubernetes is about to remove it. Otherwise remove it, or give the cluster another name.',
    );
  }

  /** `live` is the result of `read`. The write fails with 409 if the object has changed since that read. */
  async write<Item extends OwnedObject>(
    type: ResourceType,
    wanted: Manifest,
    live: Item | null,
  ): Promise<Item> {
    const key = `${type.kind}/${wanted.metadata.name}`;
    const fingerprint = (object: Item): string =>
      `${object.metadata.resourceVersion} ${JSON.stringify(wanted)}`;
    if (live && this.applied.get(key) === fingerprint(live)) return live;
    const metadata = { ...wanted.metadata, resourceVersion: live?.metadata.resourceVersion };
    const written = await this.api.apply<Item>(type, { ...wanted, metadata });
    this.applied.set(key, fingerprint(written));
    return written;
  }

  async ensure(type: ResourceType, wanted: Manifest): Promise<void> {
    await this.write(type, wanted, await this.read(type, wanted.metadata.name));
  }
}

/** An object with the cluster's label and no controller was orphaned on purpose, and the cluster adopts it again. */
function isOwnedBy(cluster: LiveMetadata, { metadata }: OwnedObject): boolean {
  const controller = metadata.ownerReferences?.find((owner) => owner.controller);
  return controller ? controller.uid === cluster.uid : metadata.labels?.[clusterLabel] === cluster.name;
}
