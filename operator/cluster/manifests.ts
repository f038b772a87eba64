// From an AtomixCluster to the objects that run it. Nothing here talks to Kubernetes.
import type { V1Container, V1PodSpec, V1ServiceSpec, V1StatefulSetSpec } from '@kubernetes/client-node';
import { standardPorts } from '../../protocol/ports.js';
import type { ClusterSpec } from '../../protocol/resources/cluster.js';
import { secretMountPath } from '../../protocol/secrets.js';
import type { Manifest } from '../../kube/objects.js';
import {
  childMetadata,
  type ClusterResource,
  headlessHost,
  headlessServiceName,
  labelsOf,
  secretName,
  selectorOf,
} from '../../kube/cluster-names.js';

const dataPath = '/var/lib/atomix';
/** The user `node` of the Node.js images. */
const userId = 1000;
const kernelMount = { name: 'kernel-injector', mountPath: '/run/atomix' };
const kernelSocket = `${kernelMount.mountPath}/kernel.sock`;

export const defaultResources = { requests: { cpu: '100m', memory: '256Mi' } };

export const podSecurity: V1PodSpec['securityContext'] = {
  runAsNonRoot: true,
  runAsUser: userId,
  runAsGroup: userId,
  fsGroup: userId,
  fsGroupChangePolicy: 'OnRootMismatch',
  seccompProfile: { type: 'RuntimeDefault' },
};

export const containerSecurity: V1Container['securityContext'] = {
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
};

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

/** One at a time also in a cluster of one or two, which cannot spare a member: a drain must be able to finish. */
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
  options: { replicas: number; defaultImage: string },
): Manifest {
  const { metadata, spec } = cluster;
  const labels = { ...spec.podTemplate?.labels, ...labelsOf(metadata) };
  const claim = {
    metadata: { name: 'data', labels: selectorOf(metadata) },
    spec: {
      accessModes: ['ReadWriteOnce'],
      storageClassName: spec.storage.className,
      resources: { requests: { storage: spec.storage.size } },
    },
  };
  const setSpec: V1StatefulSetSpec = {
    replicas: options.replicas,
    serviceName: headlessServiceName(metadata),
    // In order, the first pod would wait for a quorum that only the later ones can give it.
    podManagementPolicy: 'Parallel',
    selector: { matchLabels: selectorOf(metadata) },
    persistentVolumeClaimRetentionPolicy: { whenDeleted: spec.storage.deletionPolicy, whenScaled: 'Retain' },
    volumeClaimTemplates: [claim],
    template: {
      metadata: { labels, annotations: spec.podTemplate?.annotations },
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

function service(cluster: ClusterResource, name: string, spec: V1ServiceSpec): Manifest {
  const selector = selectorOf(cluster.metadata);
  return {
    apiVersion: 'v1',
    kind: 'Service',
    metadata: childMetadata(cluster, name),
    spec: { ...spec, selector },
  };
}

function podSpec(cluster: ClusterResource, image: string): V1PodSpec {
  const { metadata, spec } = cluster;
  const template = (spec.podTemplate ?? {}) as Partial<V1PodSpec>;
  const spread = ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'].map((topologyKey) => ({
    topologyKey,
    maxSkew: 1,
    whenUnsatisfiable: 'ScheduleAnyway',
    labelSelector: { matchLabels: selectorOf(metadata) },
  }));
  // The scheduler ignores soft spread rules on hosts that lack one of their labels, as many lack a zone.
  const apart = {
    topologyKey: 'kubernetes.io/hostname',
    labelSelector: { matchLabels: selectorOf(metadata) },
  };
  const antiAffinity = {
    preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, podAffinityTerm: apart }],
  };
  return {
    containers: [container(cluster, image), ...(hasKernelInjector(spec) ? [kernelInjector(image)] : [])],
    volumes: [
      { name: 'tls', secret: { secretName: secretName(metadata, 'peer'), defaultMode: 0o440 } },
      ...(hasKernelInjector(spec) ? [{ name: kernelMount.name, emptyDir: {} }] : []),
    ],
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    securityContext: podSecurity,
    topologySpreadConstraints: template.topologySpreadConstraints ?? spread,
    affinity: { podAntiAffinity: antiAffinity, ...template.affinity },
    nodeSelector: template.nodeSelector,
    tolerations: template.tolerations,
    imagePullSecrets: template.imagePullSecrets,
    priorityClassName: template.priorityClassName,
  };
}

function container({ metadata, spec }: ClusterResource, image: string): V1Container {
  const podName = { name: 'POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } };
  const userEnv = (spec.podTemplate?.env ?? []) as unknown as NonNullable<V1Container['env']>;
  return {
    name: 'atomix',
    image,
    args: [
      'node',
      '--name=$(POD_NAME)',
      `--data-dir=${dataPath}`,
      '--listen-host=::',
      `--advertise-host=$(POD_NAME).${headlessHost(metadata)}`,
      `--secret-dir=${secretMountPath}`,
      `--client-auth=${spec.security.clientAuth}`,
      ...(spec.chaos.enabled ? ['--chaos'] : []),
      ...(hasKernelInjector(spec) ? [`--kernel-socket=${kernelSocket}`] : []),
    ],
    env: [podName, ...userEnv.filter(({ name }) => name !== podName.name)],
    ports: openPorts(spec).map(([name, containerPort]) => ({
      name,
      containerPort,
    })),
    resources: (spec.resources ?? defaultResources) as V1Container['resources'],
    volumeMounts: [
      { name: 'data', mountPath: dataPath },
      { name: 'tls', mountPath: secretMountPath, readOnly: true },
      ...(hasKernelInjector(spec) ? [kernelMount] : []),
    ],
    readinessProbe: { httpGet: { path: '/readyz', port: 'metrics' }, periodSeconds: 2, timeoutSeconds: 3 },
    livenessProbe: {
      // A paused node must not be restarted for it, so with chaos on it is the supervisor that has to be alive.
      ...(spec.chaos.enabled
        ? { tcpSocket: { port: 'faults' } }
        : { httpGet: { path: '/healthz', port: 'metrics' } }),
      periodSeconds: 10,
      timeoutSeconds: 5,
      failureThreshold: 6,
    },
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: containerSecurity,
  };
}

/** Root, as Kubernetes gives an added capability to no other user. It mounts neither the data nor the keys. */
function kernelInjector(image: string): V1Container {
  return {
    name: 'kernel-injector',
    image,
    args: ['kernel-injector', `--socket=${kernelSocket}`],
    resources: { requests: { cpu: '10m', memory: '96Mi' }, limits: { cpu: '1', memory: '256Mi' } },
    volumeMounts: [kernelMount],
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: {
      ...containerSecurity,
      runAsNonRoot: false,
      runAsUser: 0,
      capabilities: { drop: ['ALL'], add: ['NET_ADMIN'] },
    },
  };
}

function hasKernelInjector({ chaos }: ClusterSpec): boolean {
  return chaos.enabled && chaos.kernel;
}

function openPorts({ chaos }: ClusterSpec): [name: string, port: number][] {
  return Object.entries<number>({ ...standardPorts }).filter(([name]) => name !== 'faults' || chaos.enabled);
}
