import type { KubeApi } from '../../kube/kube-api.js';
import type { LiveObject, ResourceType } from '../../kube/objects.js';

export class Finalizer {
  private readonly name: string;
  private readonly api: KubeApi;
  private readonly type: ResourceType;

  constructor(name: string, { api, type }: { api: KubeApi; type: ResourceType }) {
    this.name = name;
    this.api = api;
    this.type = type;
  }

  isOn({ metadata }: LiveObject): boolean {
    return metadata.finalizers?.includes(this.name) ?? false;
  }

  /** Returns the object as it is afterwards. Writes only if there is a change to make. */
  async set<Item extends LiveObject>(object: Item, isWanted: boolean): Promise<Item> {
    if (this.isOn(object) === isWanted) return object;
    const others = (object.metadata.finalizers ?? []).filter((other) => other !== this.name);
    const finalizers = isWanted ? [...others, this.name] : others;
    return this.api.patch(this.type, object, { metadata: { finalizers } });
  }
}
