// Throughout the operator, Kubernetes objects are plain JSON with times as strings, just as a watch delivers them.
import type {
  V1PersistentVolumeClaimSpec,
  V1PersistentVolumeClaimStatus,
  V1PodSpec,
  V1PodStatus,
} from '@kubernetes/client-node';

export interface OwnerReference {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
  readonly controller?: boolean;
}

export interface Metadata {
  readonly name: string;
  readonly namespace: string;
  readonly labels?: Record<string, string>;
  readonly annotations?: Record<string, string>;
  readonly ownerReferences?: OwnerReference[];
}

export interface LiveMetadata extends Metadata {
  readonly uid: string;
  readonly resourceVersion: string;
  readonly generation?: number;
  readonly creationTimestamp: string;
  readonly deletionTimestamp?: string;
  readonly finalizers?: string[];
}

/** An object that the operator wants to exist. */
export interface Manifest {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: Metadata;
  readonly [field: string]: unknown;
}

/** Any object as read from the API server. */
export interface HasMetadata {
  readonly metadata: LiveMetadata;
}

export interface LiveObject<Spec = unknown, Status = unknown> extends HasMetadata {
  readonly spec: Spec;
  readonly status?: Status;
}

export interface ResourceType {
  readonly apiVersion: string;
  readonly kind: string;
  readonly plural: string;
}

export type ObjectName = Pick<Metadata, 'namespace' | 'name'>;

export const builtIn = {
  claim: { apiVersion: 'v1', kind: 'PersistentVolumeClaim', plural: 'persistentvolumeclaims' },
  event: { apiVersion: 'events.k8s.io/v1', kind: 'Event', plural: 'events' },
  lease: { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', plural: 'leases' },
  networkPolicy: { apiVersion: 'networking.k8s.io/v1', kind: 'NetworkPolicy', plural: 'networkpolicies' },
  /** Kubernetes calls a host a node. It has no namespace. */
  host: { apiVersion: 'v1', kind: 'Node', plural: 'nodes' },
  pod: { apiVersion: 'v1', kind: 'Pod', plural: 'pods' },
  podDisruptionBudget: {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    plural: 'poddisruptionbudgets',
  },
  secret: { apiVersion: 'v1', kind: 'Secret', plural: 'secrets' },
  service: { apiVersion: 'v1', kind: 'Service', plural: 'services' },
  statefulSet: { apiVersion: 'apps/v1', kind: 'StatefulSet', plural: 'statefulsets' },
  volume: { apiVersion: 'v1', kind: 'PersistentVolume', plural: 'persistentvolumes' },
} as const satisfies Record<string, ResourceType>;

export function manifestOf({ apiVersion, kind }: ResourceType, metadata: Metadata, fields: object): Manifest {
  return { apiVersion, kind, metadata, ...fields };
}

export function keyOf({ namespace, name }: ObjectName): string {
  return `${namespace}/${name}`;
}

export function nameOf(key: string): ObjectName {
  const [namespace = '', name = ''] = key.split('/');
  return { namespace, name };
}

/** The current time as a Kubernetes MicroTime. Leases and Events accept only times with six fractional digits. */
export function microTimeNow(): string {
  return new Date().toISOString().replace('Z', '000Z');
}

export type LivePod = LiveObject<V1PodSpec, V1PodStatus>;
export type LiveClaim = LiveObject<V1PersistentVolumeClaimSpec, V1PersistentVolumeClaimStatus>;

export function ownerReferenceTo(
  { apiVersion, kind }: ResourceType,
  { name, uid }: LiveMetadata,
): OwnerReference {
  return { apiVersion, kind, name, uid, controller: true };
}

export function isPodReady({ metadata, status }: LivePod): boolean {
  const ready = status?.conditions?.find(({ type }) => type === 'Ready');
  return ready?.status === 'True' && !metadata.deletionTimestamp;
}
