import { type MemberAddresses, memberAddressesAt, standardPorts } from '../protocol/node-addresses.js';
import { clusterKind, type ClusterSpec, type ClusterStatus } from '../protocol/resources/cluster.js';
import { apiVersion } from '../protocol/resources/common.js';
import type { Selection } from './kube-api.js';
import {
  type LiveObject,
  type Metadata,
  type ObjectName,
  ownerReferenceTo,
  type ResourceType,
} from './objects.js';

export type ClusterResource = LiveObject<ClusterSpec, ClusterStatus>;

export const clusterType: ResourceType = { apiVersion, kind: clusterKind.kind, plural: clusterKind.plural };

export const clusterLabel = 'atomix.io/cluster';

export const managedLabels = { 'app.kubernetes.io/managed-by': 'atomix-operator' };

export function selectorOf({ name }: ObjectName): Record<string, string> {
  return { 'app.kubernetes.io/name': 'atomix', [clusterLabel]: name };
}

export function labelsOf(cluster: ObjectName): Record<string, string> {
  return {
    ...selectorOf(cluster),
    'app.kubernetes.io/instance': cluster.name,
    ...managedLabels,
  };
}

/** The pods of the experiments on a cluster. They lack `clusterLabel`, which would make them count as its nodes. */
export function workloadLabelsOf({ name }: ObjectName): Record<string, string> {
  return { 'app.kubernetes.io/name': 'atomix-workload', 'atomix.io/workload-for': name };
}

/** The pods that take, remove and restore a cluster's backups. They lack `clusterLabel` for the same reason. */
export function backupLabelsOf({ name }: ObjectName): Record<string, string> {
  return { 'app.kubernetes.io/name': 'atomix-backup', 'atomix.io/backup-for': name };
}

/** The metadata of an object that the cluster owns. Kubernetes deletes the object together with the cluster. */
export function childMetadata({ metadata }: ClusterResource, name: string): Metadata {
  const ownerReferences = [ownerReferenceTo(clusterType, metadata)];
  return { name, namespace: metadata.namespace, labels: labelsOf(metadata), ownerReferences };
}

/** Selects the cluster's objects of one type. */
export function selectionOf(type: ResourceType, { name, namespace }: ObjectName): Selection {
  return { type, namespace, labelSelector: `${clusterLabel}=${name}` };
}

export function podNames({ name }: ObjectName, count: number): string[] {
  return Array.from({ length: count }, (_, ordinal) => `${name}-${ordinal}`);
}

export function claimName(podName: string): string {
  return `data-${podName}`;
}

export function headlessServiceName({ name }: ObjectName): string {
  return `${name}-nodes`;
}

// Host names end at `.svc`, so that they work with any Kubernetes cluster domain.

export function serviceHost({ name, namespace }: ObjectName): string {
  return `${name}.${namespace}.svc`;
}

export function headlessHost(cluster: ObjectName): string {
  return serviceHost({ name: headlessServiceName(cluster), namespace: cluster.namespace });
}

export function memberOf(cluster: ObjectName, name: string): MemberAddresses {
  return memberAddressesAt(name, `${name}.${headlessHost(cluster)}`, standardPorts);
}

export function secretName({ name }: ObjectName, role: 'ca' | 'peer' | 'client' | 'admin'): string {
  return `${name}-${role}`;
}
