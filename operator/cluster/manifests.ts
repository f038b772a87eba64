// Builds the Kubernetes objects that run an AtomixCluster. This file does no I/O.
import type { V1ServiceSpec, V1StatefulSetSpec } from '@kubernetes/client-node';
import {
  childMetadata,
  type ClusterResource,
  headlessServiceName,
  labelsOf,
  selectorOf,
} from '../../kube/cluster-names.js';
import type { Manifest } from '../../kube/objects.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { openPorts, podSpec, podSpecHash, specHashAnnotation } from './pod-spec.js';

export function clientService(cluster: ClusterResource): Manifest {
  const ports = (['client', 'rest'] as const).map((name) => ({
    name,
    port: standardPorts[name],
    targetPort: name,
  }));
  return service(cluster, cluster.metadata.name, { ports });
}

export function headlessService(cluster: ClusterResource): Manifest {
  const ports = openPorts(cluster.spec).map(([name, port]) => ({
    name,
    port,
    targetPort: name,
  }));
  // Nodes must find each other before any of them can be ready.
  return service(cluster, headlessServiceName(cluster.metadata), {
    clusterIP: 'None',
    publishNotReadyAddresses: true,
    ports,
  });
}

/** Allows one eviction at a time even in a cluster of one or two members, so that `kubectl drain` can finish. */
export function disruptionBudget(cluster: ClusterResource): Manifest {
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: childMetadata(cluster, cluster.metadata.name),
    spec: { maxUnavailable: 1, selector: { matchLabels: selectorOf(cluster.metadata) } },
  };
}

export function statefulSet(
  cluster: ClusterResource,
  options: { replicas: number; size: string; defaultImage: string },
): Manifest {
  const { metadata, spec } = cluster;
  const labels = { ...spec.podTemplate?.labels, ...labelsOf(metadata) };
  const annotations = {
    ...spec.podTemplate?.annotations,
    [specHashAnnotation]: podSpecHash(spec, options.defaultImage),
  };
  const claim = {
    metadata: { name: 'data', labels: selectorOf(metadata) },
    spec: {
      accessModes: ['ReadWriteOnce'],
      storageClassName: spec.storage.className,
      resources: { requests: { storage: options.size } },
    },
  };
  const setSpec: V1StatefulSetSpec = {
    replicas: options.replicas,
    serviceName: headlessServiceName(metadata),
    // With `OrderedReady`, the first pod would wait for a quorum that needs the later pods.
    podManagementPolicy: 'Parallel',
    // The operator replaces pods itself. A `RollingUpdate` goes by readiness, which says nothing about quorums, and
    // would stay stuck on a bad image.
    updateStrategy: { type: 'OnDelete' },
    selector: { matchLabels: selectorOf(metadata) },
    persistentVolumeClaimRetentionPolicy: { whenDeleted: spec.storage.deletionPolicy, whenScaled: 'Retain' },
    volumeClaimTemplates: [claim],
    template: {
      metadata: { labels, annotations },
      spec: podSpec(cluster, spec.image ?? options.defaultImage),
    },
  };
  return {
    apiVersion: 'apps/v1',
    kind: 'StatefulSet',
    metadata: childMetadata(cluster, metadata.name),
    spec: setSpec,
  };
}

export function secret(cluster: ClusterResource, name: string, files: Record<string, string>): Manifest {
  const encoded = Object.entries(files).map(([key, text]) => [key, Buffer.from(text).toString('base64')]);
  return {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: childMetadata(cluster, name),
    data: Object.fromEntries(encoded),
  };
}

function service(cluster: ClusterResource, name: string, spec: V1ServiceSpec): Manifest {
  const selector = selectorOf(cluster.metadata);
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: childMetadata(cluster, name),
    spec: { ...spec, selector },
  };
}
