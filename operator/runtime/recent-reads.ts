import type { KubeApi } from '../../kube/kube-api.js';
import type { ResourceType } from '../../kube/objects.js';

const forgetAfterMs = 3_600_000;

type Name = Parameters<KubeApi['get']>[1];

/** Remembers reads of the few objects that no watch covers, such as a host or a Secret of the user's. */
export class RecentReads {
  private readonly reads = new Map<string, { readonly atMs: number; readonly object: object | null }>();
  private readonly api: KubeApi;

  constructor(api: KubeApi) {
    this.api = api;
  }

  /** Returns null if the object does not exist. */
  async get<Item extends object>(type: ResourceType, name: Name, maxAgeMs: number): Promise<Item | null> {
    const key = `${type.kind}/${name.name}`;
    const known = this.reads.get(key);
    if (known && performance.now() - known.atMs < maxAgeMs) return known.object as Item | null;
    const object = await this.api.get<Item>(type, name);
    for (const [other, { atMs }] of this.reads) {
      if (performance.now() - atMs > forgetAfterMs) this.reads.delete(other);
    }
    this.reads.set(key, { atMs: performance.now(), object });
    return object;
  }

  forget(type: ResourceType, name: string): void {
    this.reads.delete(`${type.kind}/${name}`);
  }
}
