// Builds the Kubernetes objects that run an AtomixCluster. This file does no I/O.
import type { V1ServicePort, V1ServiceSpec, V1StatefulSetSpec } from '@kubernetes/client-node';
import {
  childMetadata,
  type ClusterResource,
  headlessServiceName,
  labelsOf,
  selectorOf,
} from '../../kube/cluster-names.js';
import { builtIn, type Manifest, manifestOf, type Metadata } from '../../kube/objects.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import type { OperatorSettings } from '../settings.js';
import { openPorts, podSpec, podSpecHash, specHashAnnotation } from './pod-spec.js';

export function clientService(cluster: ClusterResource): Manifest {
  const ports = (['client', 'rest'] as const).map((name) => servicePort(name, standardPorts[name]));
  const { annotations, ...settings } = cluster.spec.service ?? {};
  const manifest = service(cluster, cluster.metadata.name, { ...settings, ports });
  return { ...manifest, metadata: { ...manifest.metadata, annotations } };
}

export function headlessService(cluster: ClusterResource): Manifest {
  const ports = openPorts(cluster.spec).map(([name, port]) => servicePort(name, port));
  // Nodes must find each other before any of them can be ready.
  const spec = { clusterIP: 'None', publishNotReadyAddresses: true, ports };
  return service(cluster, headlessServiceName(cluster.metadata), spec);
}

/**
 * A pod is ready only while its node does its part in Raft, so this budget follows Raft's health without the operator.
 * It allows one eviction even in a cluster of one or two members, so that `kubectl drain` can finish.
 */
export function disruptionBudget(cluster: ClusterResource): Manifest {
  const selector = { matchLabels: selectorOf(cluster.metadata) };
  const spec = { maxUnavailable: 1, unhealthyPodEvictionPolicy: 'AlwaysAllow', selector };
  return manifestOf(builtIn.podDisruptionBudget, childMetadata(cluster, cluster.metadata.name), { spec });
}

export function statefulSet(
  cluster: ClusterResource,
  options: { replicas: number; size: string; deletionPolicy: string; settings: OperatorSettings },
): Manifest {
  const { metadata, spec } = cluster;
  const labels = { ...spec.podTemplate?.labels, ...labelsOf(metadata) };
  const annotations = {
    ...spec.podTemplate?.annotations,
    [specHashAnnotation]: podSpecHash(spec, options.settings.defaultImage),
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
    persistentVolumeClaimRetentionPolicy: { whenDeleted: options.deletionPolicy, whenScaled: 'Retain' },
    volumeClaimTemplates: [claim],
    template: {
      metadata: { labels, annotations },
      spec: podSpec(cluster, options.settings),
    },
  };
  const exemption = {
    'ignore-check.kube-linter.io/unset-cpu-requirements':
      'A CPU limit would delay heartbeats, and so cause elections.',
  };
  const setMetadata = { ...childMetadata(cluster, metadata.name), annotations: exemption };
  return manifestOf(builtIn.statefulSet, setMetadata, { spec: setSpec });
}

export function secret(metadata: Metadata, files: Record<string, string>): Manifest {
  const toBase64 = (text: string): string => Buffer.from(text).toString('base64');
  const encoded = Object.entries(files).map(([key, text]) => [key, toBase64(text)] as const);
  return manifestOf(builtIn.secret, metadata, { data: Object.fromEntries(encoded) });
}

function service(cluster: ClusterResource, name: string, spec: V1ServiceSpec): Manifest {
  const selector = selectorOf(cluster.metadata);
  return manifestOf(builtIn.service, childMetadata(cluster, name), { spec: { ...spec, selector } });
}

function servicePort(name: string, port: number): V1ServicePort {
  return { name, port, targetPort: name };
}
