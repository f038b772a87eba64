// Joins what Kubernetes knows about each member of a cluster to what its node says.
import type { V1NodeSelectorTerm, V1NodeStatus, V1PersistentVolumeSpec } from '@kubernetes/client-node';
import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { claimName } from '../../kube/cluster-names.js';
import { isApiError } from '../../kube/kube-api.js';
import {
  builtIn,
  type LiveClaim,
  type LiveObject,
  type LivePod,
  type ResourceType,
} from '../../kube/objects.js';
import type { NodeStatus } from '../../protocol/messages.js';
import type { RecentReads } from '../runtime/recent-reads.js';

/** A host's zone does not change, so a host is read often only while its member does not answer. */
const hostMaxAgeMs = { answering: 3_600_000, silent: 10_000 };
const zoneLabel = 'topology.kubernetes.io/zone';
const selectedHostAnnotation = 'volume.kubernetes.io/selected-node';

type LiveHost = LiveObject<unknown, V1NodeStatus>;
type LiveVolume = LiveObject<V1PersistentVolumeSpec>;

export interface ObservedHost {
  readonly name: string;
  readonly zone?: string;
  /** Set if the host is known to be down or deleted, to the Unix time from which that counts. */
  readonly downSinceMs?: number;
}

export interface ObservedMember {
  readonly name: string;
  /** Undefined if the node did not answer. `error` then says why, unless the node was not asked. */
  readonly node?: NodeStatus;
  readonly error?: string;
  readonly pod?: LivePod;
  readonly claim?: LiveClaim;
  /** The host of the pod, or the host to which the volume ties a pod that cannot be scheduled. */
  readonly host?: ObservedHost;
}

export class Members {
  /** An operator that is confined to some namespaces may have no right to read hosts. */
  private forbiddenAtMs = -Infinity;
  private readonly reads: RecentReads;

  constructor(reads: RecentReads) {
    this.reads = reads;
  }

  async observe(
    names: readonly string[],
    { admin, pods, claims }: { admin: ClusterAdmin; pods: readonly LivePod[]; claims: readonly LiveClaim[] },
  ): Promise<ObservedMember[]> {
    const members: ObservedMember[] = [];
    for (const name of names) {
      const member = {
        name,
        node: admin.nodes.find((node) => node.name === name),
        error: admin.unreachable.get(name),
        pod: pods.find(({ metadata }) => metadata.name === name),
        claim: claims.find(({ metadata }) => metadata.name === claimName(name)),
      };
      members.push({ ...member, host: await this.hostOf(member) });
    }
    return members;
  }

  private async hostOf({ node, pod, claim }: ObservedMember): Promise<ObservedHost | undefined> {
    if (pod === undefined) return undefined;
    const isUnscheduled = schedulingProblemOf(pod) !== null;
    const name = isUnscheduled ? await this.onlyHostOf(claim) : pod.spec.nodeName;
    if (name === undefined) return undefined;
    const host = await this.read<LiveHost>(
      builtIn.host,
      name,
      node ? hostMaxAgeMs.answering : hostMaxAgeMs.silent,
    );
    // Kubernetes soon deletes the pods of a deleted host, and the pod that follows is the one that cannot be scheduled.
    if (host === null && isUnscheduled)
      return { name, downSinceMs: Date.parse(pod.metadata.creationTimestamp) };
    const ready = host?.status?.conditions?.find(({ type }) => type === 'Ready');
    const isDown = !node && ready !== undefined && ready.status !== 'True';
    return {
      name,
      zone: host?.metadata.labels?.[zoneLabel] ?? pod.metadata.labels?.[zoneLabel],
      downSinceMs: isDown ? Date.parse(String(ready.lastTransitionTime)) : undefined,
    };
  }

  /** Returns undefined unless the volume can be used on one host alone. A zone's disk outlives the host that it was made for. */
  private async onlyHostOf(claim: LiveClaim | undefined): Promise<string | undefined> {
    const firstHost = claim?.metadata.annotations?.[selectedHostAnnotation];
    if (!claim?.spec.volumeName || firstHost === undefined) return undefined;
    const volume = await this.read<LiveVolume>(builtIn.volume, claim.spec.volumeName, hostMaxAgeMs.answering);
    const terms = volume?.spec.nodeAffinity?.required?.nodeSelectorTerms ?? [];
    const namesOnlyThatHost = ({ matchExpressions = [], matchFields = [] }: V1NodeSelectorTerm): boolean =>
      [...matchExpressions, ...matchFields].some(
        ({ operator, values }) => operator === 'In' && values?.join() === firstHost,
      );
    return terms.length > 0 && terms.every(namesOnlyThatHost) ? firstHost : undefined;
  }

  /** Returns null if the object does not exist, and undefined if the operator may not read it. */
  private async read<Item extends object>(
    type: ResourceType,
    name: string,
    maxAgeMs: number,
  ): Promise<Item | null | undefined> {
    if (performance.now() - this.forbiddenAtMs < hostMaxAgeMs.answering) return undefined;
    try {
      return await this.reads.get<Item>(type, { name }, maxAgeMs);
    } catch (error) {
      if (!isApiError(error, 403)) throw error;
      this.forbiddenAtMs = performance.now();
      return undefined;
    }
  }
}

/** The scheduler's reason why the pod fits no host, or null if the pod is not known to be stuck. */
export function schedulingProblemOf({ status }: LivePod): string | null {
  const scheduled = status?.conditions?.find(({ type }) => type === 'PodScheduled');
  return scheduled?.status === 'False' ? (scheduled.message?.split('. ')[0] ?? '') : null;
}
