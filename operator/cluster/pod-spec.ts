// Builds the pod spec of an AtomixCluster's nodes. This file does no I/O.
import { createHash } from 'node:crypto';
import type { V1Container, V1EnvVar, V1PodSpec, V1VolumeMount } from '@kubernetes/client-node';
import { canonicalJson } from '../../client/canonical-json.js';
import { type ClusterResource, headlessHost, secretName, selectorOf } from '../../kube/cluster-names.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { nodeRuntimeFlags, stopDelayVariable } from '../../protocol/node-runtime.js';
import type { ClusterSpec } from '../../protocol/resources/cluster.js';
import { quantityToBytes } from '../../protocol/resources/common.js';
import { secretMountPath } from '../../protocol/secrets.js';
import type { OperatorSettings } from '../settings.js';

const dataPath = '/var/lib/atomix';
/** The user `node` of the Node.js images. */
const userId = 1000;
const kernelMount = { name: 'kernel-injector', mountPath: '/run/atomix' };
const kernelSocket = `${kernelMount.mountPath}/kernel.sock`;

const defaultCpuRequest = '100m';
const defaultMemoryLimit = '1Gi';
/** Long enough for the Service to drop a stopping pod, and for the pod's idle REST connections to time out. */
const stopDelaySeconds = 7;

export const specHashAnnotation = 'atomix.io/spec-hash';
export const nodeContainerName = 'atomix';

const containerSecurity: V1Container['securityContext'] = {
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
};

function podSecurityOf(
  spec: ClusterSpec,
  { assignsUserIds }: OperatorSettings,
): V1PodSpec['securityContext'] {
  return {
    runAsNonRoot: true,
    ...(!assignsUserIds && { runAsUser: userId, runAsGroup: userId, fsGroup: userId }),
    fsGroupChangePolicy: 'OnRootMismatch',
    seccompProfile: { type: 'RuntimeDefault' },
    ...spec.podTemplate?.securityContext,
  };
}

export function containerSecurityOf(spec: ClusterSpec): V1Container['securityContext'] {
  return { ...containerSecurity, ...spec.podTemplate?.containerSecurityContext };
}

/** What the pods that do one job for a cluster have in common. They run where its nodes may, and never restart. */
export function helperPodSpec(spec: ClusterSpec, settings: OperatorSettings): Omit<V1PodSpec, 'containers'> {
  const template = (spec.podTemplate ?? {}) as Partial<V1PodSpec>;
  return {
    restartPolicy: 'Never',
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    securityContext: podSecurityOf(spec, settings),
    serviceAccountName: template.serviceAccountName,
    nodeSelector: template.nodeSelector,
    tolerations: template.tolerations,
    imagePullSecrets: template.imagePullSecrets,
  };
}

/**
 * Hashes the user's settings for the pods, and not the pod spec that this release builds from them. So upgrading the
 * operator restarts no pod. To keep that true, leave any new field out of the hash while the field has its default.
 */
export function podSpecHash(spec: ClusterSpec, defaultImage: string): string {
  const { image = defaultImage, resources = null, podTemplate = {}, security, chaos } = spec;
  const asked = [image, resources, podTemplate, security.clientAuth, chaos.enabled, hasKernelInjector(spec)];
  return createHash('sha256').update(canonicalJson(asked)).digest('hex').slice(0, 16);
}

export function podSpec(cluster: ClusterResource, settings: OperatorSettings): V1PodSpec {
  const { metadata, spec } = cluster;
  const image = spec.image ?? settings.defaultImage;
  const template = (spec.podTemplate ?? {}) as Partial<V1PodSpec> & { sidecars?: V1Container[] };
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
    containers: [
      container(cluster, image),
      ...(hasKernelInjector(spec) ? [kernelInjector(image)] : []),
      ...(template.sidecars ?? []),
    ],
    initContainers: template.initContainers,
    volumes: [
      { name: 'tls', secret: { secretName: secretName(metadata, 'peer'), defaultMode: 0o440 } },
      ...(hasKernelInjector(spec) ? [{ name: kernelMount.name, emptyDir: {} }] : []),
      ...(template.volumes ?? []),
    ],
    serviceAccountName: template.serviceAccountName,
    automountServiceAccountToken: template.automountServiceAccountToken ?? false,
    enableServiceLinks: false,
    securityContext: podSecurityOf(spec, settings),
    topologySpreadConstraints: template.topologySpreadConstraints ?? spread,
    affinity: { podAntiAffinity: antiAffinity, ...template.affinity },
    nodeSelector: template.nodeSelector,
    tolerations: template.tolerations,
    imagePullSecrets: template.imagePullSecrets,
    priorityClassName: template.priorityClassName,
  };
}

/**
 * A node always gets a memory limit. Otherwise its quota would derive from the host's memory, which is shared. The node
 * may use all of the limit, so it requests as much, unless the spec says otherwise.
 */
function resourcesOf({
  resources = { requests: { cpu: defaultCpuRequest } },
}: ClusterSpec): NonNullable<ClusterSpec['resources']> {
  const requested = resources.requests?.memory ?? 0;
  const fallback =
    quantityToBytes(requested) > quantityToBytes(defaultMemoryLimit) ? requested : defaultMemoryLimit;
  const memory = resources.limits?.memory ?? fallback;
  return { requests: { memory, ...resources.requests }, limits: { ...resources.limits, memory } };
}

function container({ metadata, spec }: ClusterResource, image: string): V1Container {
  // The namespace is not written into the arguments, because a backup tool may restore this pod into another one.
  const identity = [
    { name: 'POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } },
    { name: 'POD_NAMESPACE', valueFrom: { fieldRef: { fieldPath: 'metadata.namespace' } } },
  ];
  const domain = headlessHost({ name: metadata.name, namespace: '$(POD_NAMESPACE)' });
  const userEnv = (spec.podTemplate?.env ?? []) as unknown as NonNullable<V1Container['env']>;
  const resources = resourcesOf(spec);
  const memoryBytes = Math.floor(quantityToBytes(resources.limits?.memory ?? 0));
  // The heap may use half of the memory limit: dividing by 2 ** 21 halves the bytes and turns them into MiB. V8's
  // default stops at 4 GiB, however large the pod is.
  const heapFlags = memoryBytes > 0 ? [`--max-old-space-size=${Math.ceil(memoryBytes / 2 ** 21)}`] : [];
  const defaultEnv = [
    { name: 'NODE_OPTIONS', value: [...nodeRuntimeFlags, ...heapFlags].join(' ') },
    { name: stopDelayVariable, value: String(stopDelaySeconds) },
  ];
  const without = (list: V1EnvVar[], others: V1EnvVar[]): V1EnvVar[] =>
    list.filter(({ name }) => !others.some((other) => other.name === name));
  return {
    name: nodeContainerName,
    image,
    args: [
      'node',
      '--name=$(POD_NAME)',
      `--data-dir=${dataPath}`,
      '--listen-host=::',
      `--advertise-host=$(POD_NAME).${domain}`,
      `--secret-dir=${secretMountPath}`,
      `--client-auth=${spec.security.clientAuth}`,
      ...(memoryBytes > 0 ? [`--memory-bytes=${memoryBytes}`] : []),
      ...(spec.chaos.enabled ? ['--chaos'] : []),
      ...(hasKernelInjector(spec) ? [`--kernel-socket=${kernelSocket}`] : []),
    ],
    env: [...identity, ...without(defaultEnv, userEnv), ...without(userEnv, identity)],
    ports: openPorts(spec).map(([name, containerPort]) => ({ name, containerPort })),
    resources: resources as V1Container['resources'],
    volumeMounts: [
      { name: 'data', mountPath: dataPath },
      { name: 'tls', mountPath: secretMountPath, readOnly: true },
      ...(hasKernelInjector(spec) ? [kernelMount] : []),
      ...((spec.podTemplate?.volumeMounts ?? []) as unknown as V1VolumeMount[]),
    ],
    readinessProbe: {
      httpGet: { path: '/readyz', port: 'metrics' },
      periodSeconds: 2,
      timeoutSeconds: 3,
      failureThreshold: 2,
    },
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
    securityContext: containerSecurityOf(spec),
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
