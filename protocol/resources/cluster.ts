import { z } from 'zod';
import { limits } from '../limits.js';
import { backupStore } from './backup.js';
import {
  commonStatus,
  containerResources,
  deletionPolicy,
  dnsLabel,
  duration,
  immutable,
  quantityText,
  readyColumn,
  type ResourceKind,
  rules,
  immutablePresence,
  trailingColumns,
} from './common.js';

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
  serviceAccountName: z.string().optional().describe("As in a pod's spec."),
  automountServiceAccountToken: z
    .boolean()
    .optional()
    .describe(
      "Whether the pod gets the service account's token, which only a sidecar could need. Default: false.",
    ),
  securityContext: podField
    .optional()
    .describe("The pod's security context. Each field replaces the operator's default."),
  containerSecurityContext: podField
    .optional()
    .describe("The security context of the node's container. Each field replaces the operator's default."),
  initContainers: z.array(podField).optional().describe("As in a pod's spec."),
  sidecars: z.array(podField).optional().describe("Containers that run beside the node's container."),
  volumes: z
    .array(podField)
    .optional()
    .describe('Volumes added to the pod. The names data and tls are taken.'),
  volumeMounts: z.array(podField).optional().describe("Mounts added to the node's container."),
});

const service = z.strictObject({
  type: z.enum(['ClusterIP', 'NodePort', 'LoadBalancer']).optional().describe('Default: ClusterIP.'),
  annotations: strings.optional().describe('Annotations added to the Service.'),
  loadBalancerSourceRanges: z.array(z.string()).optional().describe("As in a Service's spec."),
});

const policyPeers = z.array(podField).min(1).optional();

const networkPolicy = z.strictObject({
  enabled: z
    .boolean()
    .default(false)
    .describe('Whether the operator creates NetworkPolicies for the cluster.'),
  clients: policyPeers.describe(
    "Who may reach the client and REST ports, as in a NetworkPolicy's from. Default: every pod of this namespace and of security.clientNamespaces.",
  ),
  admins: policyPeers.describe(
    'Who may reach the admin and fault ports, besides the operator and the nodes.',
  ),
  monitoring: policyPeers.describe('Who may reach the metrics port. Default: anyone.'),
});

const issuerRef = z.strictObject({
  name: z.string().min(1).describe("The issuer's name."),
  kind: z.string().optional().describe('Default: Issuer.'),
  group: z.string().optional().describe('Default: cert-manager.io.'),
});

const hostName = z
  .string()
  .max(253)
  .regex(
    /^((\*\.)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*|[0-9a-f]*:[0-9a-f:]*:[0-9a-f]+)$/,
    'expected a lower-case DNS name or an IP address',
  );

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
      "The CPU and memory of the node's container. The storage quota is derived from limits.memory, which defaults to 1Gi, or to the memory request if that is higher. The memory request defaults to the limit. Without this field, the CPU request is 100m.",
    ),
  podTemplate: podTemplate.optional().describe('Additions to the pods.'),
  service: service.optional().describe('Settings of the Service for clients.'),
  networkPolicy: networkPolicy.optional().describe('Limits who can reach the pods.'),
  replaceLostMembersAfter: duration
    .optional()
    .describe(
      'If set, a member whose host has been down for this long is rebuilt on another host, and its volume is deleted. That happens only while the other members form a majority. At least 1m.',
    )
    .meta(
      rules({
        rule: "duration(self) >= duration('1m')",
        message: 'replaceLostMembersAfter must be at least 1m',
      }),
    ),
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
      issuerRef: issuerRef
        .optional()
        .describe('A cert-manager issuer that signs the certificates. It must give its root as ca.crt.'),
      extraNames: z
        .array(hostName)
        .max(32)
        .optional()
        .describe(
          "DNS names and IP addresses that the nodes' certificate covers, besides those of the Services.",
        ),
      clientNamespaces: z
        .array(dnsLabel)
        .max(limits.clusterClients)
        .optional()
        .describe(
          "The other namespaces whose AtomixClients are admitted. Whoever can create one there can reach all the cluster's data.",
        ),
      certificateDuration: z
        .string()
        .regex(/^[1-9]\d{0,3}h$/, 'expected hours, from 1h to 9999h')
        .default('8760h')
        .describe('How long a certificate is valid. It is renewed after two thirds of this time.'),
    })
    .meta(
      rules({
        rule: '!(has(self.caSecretName) && has(self.issuerRef))',
        message: 'set only one of caSecretName and issuerRef',
      }),
    )
    .prefault({})
    .describe('TLS and authentication settings.'),
  autoCreatePrimitives: z
    .boolean()
    .default(true)
    .describe(
      'Whether a client can create a primitive by opening it. If false, only resources create primitives.',
    ),
  bootstrap: z
    .strictObject({
      store: backupStore.describe('Where the backups are.'),
      backup: z
        .string()
        .min(1)
        .max(1_024)
        .optional()
        .describe(
          "The name of a backup's file in the store, or of the AtomixBackup that took it. Default: the latest verified backup.",
        ),
    })
    .optional()
    .describe(
      'Makes a new cluster load a backup before it serves any client. It has no effect on a cluster that already has data.',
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
  bootstrap: z
    .strictObject({
      completedAt: z.string().meta({ format: 'date-time' }),
      location: z.string().optional(),
    })
    .optional()
    .describe('When the cluster finished loading the backup of spec.bootstrap, and where that backup is.'),
  founding: z
    .strictObject({
      clusterId: z.string(),
      replicationFactor: z.int(),
      declaredOnly: z.boolean(),
      awaitsRestore: z.boolean().optional(),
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
