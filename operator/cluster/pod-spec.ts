// From an AtomixCluster to its pods. Nothing here talks to Kubernetes.
import { createHash } from 'node:crypto';
import type { V1Container, V1PodSpec } from '@kubernetes/client-node';
import { canonicalJson } from '../../client/canonical-json.js';
import { type ClusterResource, headlessHost, secretName, selectorOf } from '../../kube/cluster-names.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { nodeRuntimeFlags } from '../../protocol/node-runtime.js';
import type { ClusterSpec } from '../../protocol/resources/cluster.js';
import { bytesOf } from '../../protocol/resources/common.js';
import { secretMountPath } from '../../protocol/secrets.js';

const dataPath = '/var/lib/atomix';
/** The user `node` of the Node.js images. */
const userId = 1000;
const kernelMount = { name: 'kernel-injector', mountPath: '/run/atomix' };
const kernelSocket = `${kernelMount.mountPath}/kernel.sock`;

export const defaultResources = { requests: { cpu: '100m', memory: '256Mi' } };

const defaultMemoryLimit = '1Gi';

export const specHashAnnotation = 'atomix.io/spec-hash';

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

/**
 * Of what the user has asked of the pods, and not of what this release makes of that. So a new operator restarts
 * nothing, as long as a field that it adds here is left out while that has its default.
 */
export function podSpecHash(spec: ClusterSpec, defaultImage: string): string {
  const { image = defaultImage, resources = null, podTemplate = {}, security, chaos } = spec;
  const asked = [image, resources, podTemplate, security.clientAuth, chaos.enabled, hasKernelInjector(spec)];
  return createHash('sha256').update(canonicalJson(asked)).digest('hex').slice(0, 16);
}

export function podSpec(cluster: ClusterResource, image: string): V1PodSpec {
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

/** A node always has a memory limit. Its quota would otherwise come from the host's memory, which other pods share. */
function resourcesOf({ resources = defaultResources }: ClusterSpec): NonNullable<ClusterSpec['resources']> {
  const requested = resources.requests?.memory ?? 0;
  const memory = bytesOf(requested) > bytesOf(defaultMemoryLimit) ? requested : defaultMemoryLimit;
  return { ...resources, limits: { memory, ...resources.limits } };
}

function container({ metadata, spec }: ClusterResource, image: string): V1Container {
  const podName = { name: 'POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } };
  const userEnv = (spec.podTemplate?.env ?? []) as unknown as NonNullable<V1Container['env']>;
  const resources = resourcesOf(spec);
  const memoryBytes = Math.floor(bytesOf(resources.limits?.memory ?? 0));
  // V8's own limit stops at 4 GiB, however large the pod is.
  const heapFlags = memoryBytes > 0 ? [`--max-old-space-size=${Math.ceil(memoryBytes / 2 ** 21)}`] : [];
  const runtime = { name: 'NODE_OPTIONS', value: [...nodeRuntimeFlags, ...heapFlags].join(' ') };
  const setsRuntime = !userEnv.some(({ name }) => name === runtime.name);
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
      ...(memoryBytes > 0 ? [`--memory-bytes=${memoryBytes}`] : []),
      ...(spec.chaos.enabled ? ['--chaos'] : []),
      ...(hasKernelInjector(spec) ? [`--kernel-socket=${kernelSocket}`] : []),
    ],
    env: [podName, ...(setsRuntime ? [runtime] : []), ...userEnv.filter(({ name }) => name !== podName.name)],
    ports: openPorts(spec).map(([name, containerPort]) => ({
      name,
      containerPort,
    })),
    resources: resources as V1Container['resources'],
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

export function openPorts({ chaos }: ClusterSpec): [name: string, port: number][] {
  return Object.entries<number>({ ...standardPorts }).filter(([name]) => name !== 'faults' || chaos.enabled);
}
