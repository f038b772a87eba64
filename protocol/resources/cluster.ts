import { z } from 'zod';
import { limits } from '../limits.js';
import {
  commonStatus,
  deletionPolicy,
  immutable,
  readyColumn,
  type ResourceKind,
  rules,
  immutablePresence,
  trailingColumns,
} from './common.js';

const quantityText = z
  .string()
  .regex(/^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$/, 'expected a size such as 10Gi');
const quantities = z.record(
  z.string(),
  z.union([z.int(), quantityText]).meta({ 'x-kubernetes-int-or-string': true }),
);
export const containerResources = z.strictObject({
  requests: quantities.optional().describe("As in a container's spec."),
  limits: quantities.optional().describe("As in a container's spec."),
});
const strings = z.record(z.string(), z.string());
/** Passed to the pod unchanged. Kubernetes validates the value when the StatefulSet is applied. */
const podField = z.record(z.string(), z.unknown());

const fixedClass = 'storage.className cannot be changed, as the volumes exist';

const storage = z
  .strictObject({
    size: quantityText
      .max(32)
      .default('1Gi')
      .describe("The size of each node's volume. It can grow, if the StorageClass allows that.")
      .meta(
        rules({
          rule: '!quantity(self).isLessThan(quantity(oldSelf))',
          message: 'storage.size cannot shrink. Restore a backup into a cluster with smaller volumes',
        }),
      ),
    className: z
      .string()
      .max(253)
      .optional()
      .describe("The StorageClass. Default: the Kubernetes cluster's default class.")
      .meta(rules(immutable(fixedClass))),
    deletionPolicy: deletionPolicy
      .default('Retain')
      .describe('Whether the volumes are kept or deleted when this resource is deleted.'),
  })
  .meta(rules(immutablePresence('className', fixedClass)));

const podTemplate = z.strictObject({
  labels: strings.optional().describe("Labels added to each pod. The operator's own labels take precedence."),
  annotations: strings.optional().describe('Annotations added to each pod.'),
  env: z.array(podField).optional().describe("Environment variables added to the node's container."),
  nodeSelector: strings.optional().describe("As in a pod's spec."),
  affinity: podField.optional().describe("As in a pod's spec."),
  tolerations: z.array(podField).optional().describe("As in a pod's spec."),
  topologySpreadConstraints: z
    .array(podField)
    .optional()
    .describe('Replaces the default, which spreads the pods over hosts and zones where it can.'),
  imagePullSecrets: z
    .array(z.strictObject({ name: z.string() }))
    .optional()
    .describe("As in a pod's spec."),
  priorityClassName: z.string().optional().describe("As in a pod's spec."),
});

const spec = z.strictObject({
  replicas: z.int().min(1).max(limits.nodes).default(3).describe('The number of nodes.'),
  partitions: z
    .int()
    .min(1)
    .max(limits.partitions)
    .default(3)
    .describe('The number of Raft groups. Each primitive is stored entirely in one partition.')
    .meta(rules(immutable('partitions cannot be changed, as it decides where each primitive is stored'))),
  replicationFactor: z
    .int()
    .min(1)
    .max(limits.nodes)
    .default(5)
    .describe('How many nodes hold each partition. With fewer nodes than this, all of them do.'),
  image: z.string().min(1).optional().describe("The nodes' image. Default: the operator's own."),
  storage: storage.prefault({}).describe("The nodes' volumes."),
  resources: containerResources
    .optional()
    .describe(
      "The CPU and memory of the node's container. Default: requests of 100m and 256Mi. The storage quota is derived from limits.memory, which defaults to 1Gi, or to the memory request if that is higher.",
    ),
  podTemplate: podTemplate.optional().describe('Additions to the pods.'),
  security: z
    .strictObject({
      clientAuth: z
        .enum(['MutualTLS', 'None'])
        .default('MutualTLS')
        .describe(
          'How clients authenticate. With None, the client and REST ports are unencrypted and open to anyone. Peers always use mutual TLS.',
        ),
      caSecretName: z
        .string()
        .min(1)
        .max(253)
        .optional()
        .describe(
          "A Secret with your CA's tls.crt and tls.key, plus ca.crt if your CA is not a root. Default: the operator creates a CA for the cluster.",
        ),
      certificateDuration: z
        .string()
        .regex(/^[1-9]\d{0,3}h$/, 'expected hours, from 1h to 9999h')
        .default('8760h')
        .describe('How long a certificate is valid. It is renewed after two thirds of this time.'),
    })
    .prefault({})
    .describe('TLS and authentication settings.'),
  autoCreatePrimitives: z
    .boolean()
    .default(true)
    .describe(
      'Whether a client can create a primitive by opening it. If false, only resources create primitives.',
    ),
  chaos: z
    .strictObject({
      enabled: z
        .boolean()
        .default(false)
        .describe('Whether faults can be injected. If false, the nodes do not serve the fault API.'),
      kernel: z
        .boolean()
        .default(false)
        .describe(
          'Adds a sidecar with NET_ADMIN that injects partition and drop faults with nftables. Applies only if enabled is true.',
        ),
    })
    .prefault({})
    .describe('Opts in to ChaosExperiments. A change restarts the pods one by one.'),
});

const status = z.strictObject({
  ...commonStatus,
  replicas: z.int().optional().describe('The number of pods that should be running now.'),
  selector: z.string().optional().describe('The label selector of the pods, for the scale subresource.'),
  readyMembers: z
    .int()
    .optional()
    .describe('The number of nodes that are caught-up voters in all their partitions.'),
  leaders: z
    .string()
    .optional()
    .describe(
      'The leader of each partition, in partition order. A - means that the partition has no leader.',
    ),
  founding: z
    .strictObject({
      clusterId: z.string(),
      replicationFactor: z.int(),
      declaredOnly: z.boolean(),
      founders: z.array(z.strictObject({ id: z.string(), name: z.string(), peerAddress: z.string() })),
    })
    .optional()
    .describe(
      "The cluster's id and initial nodes, recorded once before bootstrap. It prevents nodes with empty volumes from bootstrapping a second cluster.",
    ),
});

export type ClusterSpec = z.infer<typeof spec>;
export type ClusterStatus = z.infer<typeof status>;

export const clusterKind: ResourceKind<ClusterSpec> = {
  kind: 'AtomixCluster',
  plural: 'atomixclusters',
  description: 'A cluster of Raft nodes that serve coordination primitives.',
  spec,
  status,
  isScalable: true,
  // The name is also used for a Service, and for a StatefulSet whose revision label adds 11 characters (63 at most).
  name: {
    pattern: '^[a-z]([-a-z0-9]*[a-z0-9])?$',
    maxLength: 52,
    message: 'the name must be at most 52 lower-case letters, digits and hyphens, and start with a letter',
  },
  columns: [
    readyColumn,
    { name: 'Members', type: 'integer', jsonPath: '.status.readyMembers' },
    { name: 'Replicas', type: 'integer', jsonPath: '.spec.replicas' },
    { name: 'Leaders', type: 'string', jsonPath: '.status.leaders' },
    ...trailingColumns,
  ],
};
