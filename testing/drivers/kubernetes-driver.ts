import type { V1Pod } from '@kubernetes/client-node';
import { splitAddress } from '../../base/addresses.js';
import {
  clusterLabel,
  type ClusterResource,
  clusterType,
  memberOf,
  podNames,
  secretName,
} from '../../kube/cluster-names.js';
import { KubeApi } from '../../kube/kube-api.js';
import { builtIn } from '../../kube/objects.js';
import { type Secret, tlsOf } from '../../kube/secret.js';
import { forwardPort, type KubeTarget, openContext } from '../../kube/tunnel.js';
import { invalid } from '../../protocol/checks.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import type { Driver, LogOptions, NodeRecord } from './driver.js';

/** Reaches the pods of an existing AtomixCluster through port-forwards. A node's id is its pod's ordinal. */
export class KubernetesDriver implements Driver {
  /** A lifecycle creates, stops and removes nodes. This driver has none, because the operator does that for pods. */
  readonly lifecycle = null;
  /** The local address of each port-forward, by `POD:PORT`. */
  private readonly forwards = new Map<string, Promise<string>>();
  private readonly context: ReturnType<typeof openContext>;
  private readonly api: KubeApi;
  private readonly cluster: { readonly name: string; readonly namespace: string };

  constructor(target: KubeTarget) {
    this.context = openContext(target);
    this.api = new KubeApi(this.context.config);
    this.cluster = { name: target.name, namespace: this.context.namespace };
  }

  async clusterNames(): Promise<string[]> {
    const { namespace } = this.cluster;
    const { items } = await this.api.list<ClusterResource>({ type: clusterType, namespace });
    return items.filter(({ spec }) => spec.chaos.enabled).map(({ metadata }) => metadata.name);
  }

  async nodes(): Promise<NodeRecord[]> {
    const { name, namespace } = this.cluster;
    const [resource, pods] = await Promise.all([
      this.api.get<ClusterResource>(clusterType, this.cluster),
      this.api.list<V1Pod>({ type: builtIn.pod, namespace, labelSelector: `${clusterLabel}=${name}` }),
    ]);
    if (resource === null) return [];
    if (!resource.spec.chaos.enabled) {
      throw invalid(
        `${name} has not opted in to chaos. Set spec.chaos.enabled on the AtomixCluster, which restarts its pods.`,
      );
    }
    const podOf = (podName: string): V1Pod | undefined =>
      pods.items.find((pod) => pod.metadata?.name === podName);
    const names = podNames(this.cluster, resource.spec.replicas);
    return Promise.all(names.map((podName, id) => this.recordOf(resource, id, podName, podOf(podName))));
  }

  network(): Promise<null> {
    return Promise.resolve(null);
  }

  async tls(): ReturnType<Driver['tls']> {
    const read = (holder: 'admin' | 'client'): Promise<Secret | null> =>
      this.api.get<Secret>(builtIn.secret, { ...this.cluster, name: secretName(this.cluster, holder) });
    return { admin: tlsOf(await read('admin')), client: tlsOf(await read('client')) };
  }

  async logs({ name }: NodeRecord, { follow, onlyNew, signal }: LogOptions): Promise<AsyncIterable<string>> {
    const query = { container: 'atomix', follow: String(follow), tailLines: onlyNew ? '0' : undefined };
    const response = await this.api.log({ ...this.cluster, name }, query, signal);
    return (async function* untilAborted(): AsyncGenerator<string> {
      try {
        yield* response.setEncoding('utf8');
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    })();
  }

  private async recordOf(
    { spec }: ClusterResource,
    id: number,
    name: string,
    pod: V1Pod | undefined,
  ): Promise<NodeRecord> {
    const { advertisedAddress } = memberOf(this.cluster, name);
    const member = {
      name,
      advertisedAddress,
      clientAddress: await this.forward(name, standardPorts.client),
      adminAddress: await this.forward(name, standardPorts.peer),
      faultAddress: await this.forward(name, standardPorts.faults),
    };
    const { partitions, replicationFactor, autoCreatePrimitives } = spec;
    const containers = pod?.status?.containerStatuses ?? [];
    return {
      id,
      name,
      type: 'server',
      // The tag of the pod's image.
      version: /:([\w.-]+)$/.exec(pod?.spec?.containers[0]?.image ?? '')?.[1] ?? 'latest',
      settings: { partitions, replicationFactor, autoCreatePrimitives },
      // These three say how a test created a node. No test creates a pod, so they are only placeholders.
      logLevel: 'info',
      profile: false,
      runId: '',
      isRunning: containers.some((status) => status.name === 'atomix' && status.state?.running),
      // Empty while the pod is missing, or has no address yet.
      ip: pod?.status?.podIP ?? '',
      address: advertisedAddress,
      // The data is on the pod's volume, not in a folder on this host.
      path: null,
      restPort: splitAddress(await this.forward(name, standardPorts.rest)).port,
      profilerPort: null,
      member,
    };
  }

  /**
   * Returns a local address that forwards to a pod's port. Each connection looks the pod up by name, so the address
   * keeps working after the pod is replaced.
   */
  private forward(name: string, port: number): Promise<string> {
    const key = `${name}:${port}`;
    // Errors are not reported here: faults cause many, and the caller sees each one as a closed connection.
    const forward =
      this.forwards.get(key) ??
      forwardPort(this.context.config, { ...this.cluster, name }, port, () => undefined);
    this.forwards.set(key, forward);
    // A forward that could not be opened is forgotten, so that the next call tries again.
    forward.catch(() => this.forwards.delete(key));
    return forward;
  }
}
