// Builds the pod spec of an AtomixCluster's nodes. This file does no I/O.
import { createHash } from 'node:crypto';
import type { V1Container, V1PodSpec } from '@kubernetes/client-node';
import { canonicalJson } from '../../client/canonical-json.js';
import { type ClusterResource, headlessHost, secretName, selectorOf } from '../../kube/cluster-names.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { nodeRuntimeFlags } from '../../protocol/node-runtime.js';
import type { ClusterSpec } from '../../protocol/resources/cluster.js';
import { quantityToBytes } from '../../protocol/resources/common.js';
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
 * Hashes the user's settings for the pods, and not the pod spec that this release builds from them. So upgrading the
 * operator restarts no pod. To keep that true, leave any new field out of the hash while the field has its default.
 */
export function podSpecHash(spec: ClusterSpec, defaultImage: string): string {
  const { image = defaultImage, resources = null, podTemplate = {}, security, chaos } = spec;
  const asked = [image, resources, podTemplate, security.clientAuth, chaos.enabled, hasKernelInjector(spec)];
  return createHash('sha256').update(canonicalJson(asked)).digest('hex').slice(0, 16);
}

export function podSpec(cluster: ClusterResource, image: string): V1PodSpec {
  const { metadata, spec } = cluster;
  const template = (spec.podTemplate ?? {}) as Partial<V1PodSpec>;
  const labelSelector = { matchLabels: selectorOf(metadata) };
  const spread = ['kubernetes.io/hostname', 'topology.kubernetes.io/zone'].map((topologyKey) => ({
    topologyKey,
    maxSkew: 1,
    whenUnsatisfiable: 'ScheduleAnyway',
    labelSelector,
  }));
  // The scheduler ignores soft spread constraints on hosts that lack one of the topology labels, and many hosts have no
  // zone label. Anti-affinity keeps the pods apart on such hosts.
  const apart = { topologyKey: 'kubernetes.io/hostname', labelSelector };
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

/** A node always gets a memory limit. Otherwise its quota would derive from the host's memory, which is shared. */
function resourcesOf({ resources = defaultResources }: ClusterSpec): NonNullable<ClusterSpec['resources']> {
  const requested = resources.requests?.memory ?? 0;
  const memory =
    quantityToBytes(requested) > quantityToBytes(defaultMemoryLimit) ? requested : defaultMemoryLimit;
  return { ...resources, limits: { memory, ...resources.limits } };
}

function container({ metadata, spec }: ClusterResource, image: string): V1Container {
  const podName = { name: 'POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } };
  const userEnv = (spec.podTemplate?.env ?? []) as unknown as NonNullable<V1Container['env']>;
  const resources = resourcesOf(spec);
  const memoryBytes = Math.floor(quantityToBytes(resources.limits?.memory ?? 0));
  // The heap may use half of the memory limit: dividing by 2 ** 21 halves the bytes and turns them into MiB. V8's
  // default stops at 4 GiB, however large the pod is.
  const heapFlags = memoryBytes > 0 ? [`--max-old-space-size=${Math.ceil(memoryBytes / 2 ** 21)}`] : [];
  const runtime = { name: 'NODE_OPTIONS', value: [...nodeRuntimeFlags, ...heapFlags].join(' ') };
  const shouldSetNodeOptions = !userEnv.some(({ name }) => name === runtime.name);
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
    env: [
      podName,
      ...(shouldSetNodeOptions ? [runtime] : []),
      ...userEnv.filter(({ name }) => name !== podName.name),
    ],
    ports: openPorts(spec).map(([name, containerPort]) => ({ name, containerPort })),
    resources: resources as V1Container['resources'],
    volumeMounts: [
      { name: 'data', mountPath: dataPath },
      { name: 'tls', mountPath: secretMountPath, readOnly: true },
      ...(hasKernelInjector(spec) ? [kernelMount] : []),
    ],
    readinessProbe: { httpGet: { path: '/readyz', port: 'metrics' }, periodSeconds: 2, timeoutSeconds: 3 },
    livenessProbe: {
      // A node must not be restarted for being paused by a fault, so with chaos on the probe checks the supervisor.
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

/** This sidecar runs as root, as Kubernetes gives added capabilities to no other user. It mounts no data or keys. */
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
