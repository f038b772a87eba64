# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: atomixclusters.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: AtomixCluster
    listKind: AtomixClusterList
    plural: atomixclusters
    singular: atomixcluster
    categories:
      - atomix
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.replicas
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Members
          type: integer
          jsonPath: .status.readyMembers
        - name: Replicas
          type: integer
          jsonPath: .spec.replicas
        - name: Leaders
          type: string
          jsonPath: .status.leaders
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A cluster of Raft nodes that serve coordination primitives.
          type: object
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              default: {}
              type: object
              properties:
                replicas:
                  default: 3
                  description: The number of nodes.
                  type: integer
                  minimum: 1
                  maximum: 31
                partitions:
                  default: 3
                  description: The number of Raft groups. Each primitive is stored entirely in one partition.
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: partitions cannot be changed, as it decides where each primitive is stored
                  type: integer
                  minimum: 1
                  maximum: 64
                replicationFactor:
                  default: 5
                  description: How many nodes hold each partition. With fewer nodes than this, all of them do.
                  type: integer
                  minimum: 1
                  maximum: 31
                image:
                  description: "The nodes' image. Default: the operator's own."
                  type: string
                  minLength: 1
                storage:
                  description: The nodes' volumes.
                  default: {}
                  type: object
                  properties:
                    size:
                      default: 1Gi
                      description: The size of each node's volume. It can grow, if the StorageClass allows that.
                      x-kubernetes-validations:
                        - rule: "!quantity(self).isLessThan(quantity(oldSelf))"
                          message: storage.size cannot shrink. Restore a backup into a cluster with smaller volumes
                      type: string
                      maxLength: 32
                      pattern: ^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$
                    className:
                      description: "The StorageClass. Default: the Kubernetes cluster's default class."
                      x-kubernetes-validations:
                        - rule: self == oldSelf
                          message: storage.className cannot be changed, as the volumes exist
                      type: string
                      maxLength: 253
                    deletionPolicy:
                      default: Retain
                      description: Whether the volumes are kept or deleted when this resource is deleted.
                      type: string
                      enum:
                        - Retain
                        - Delete
                  x-kubernetes-validations:
                    - rule: has(self.className) == has(oldSelf.className)
                      message: storage.className cannot be changed, as the volumes exist
                resources:
                  description: The CPU and memory of the node's container. The storage quota is derived from limits.memory,
                    which defaults to 1Gi, or to the memory request if that is higher. The memory request
                    defaults to the limit. Without this field, the CPU request is 100m.
                  type: object
                  properties:
                    requests:
                      description: As in a container's spec.
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        x-kubernetes-int-or-string: true
                        pattern: ^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$
                    limits:
                      description: As in a container's spec.
                      type: object
                      additionalProperties:
                        anyOf:
                          - type: integer
                          - type: string
                        x-kubernetes-int-or-string: true
                        pattern: ^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$
                podTemplate:
                  description: Additions to the pods.
                  type: object
                  properties:
                    labels:
                      description: Labels added to each pod. The operator's own labels take precedence.
                      type: object
                      additionalProperties:
                        type: string
                    annotations:
                      description: Annotations added to each pod.
                      type: object
                      additionalProperties:
                        type: string
                    env:
                      description: Environment variables added to the node's container.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    nodeSelector:
                      description: As in a pod's spec.
                      type: object
                      additionalProperties:
                        type: string
                    affinity:
                      description: As in a pod's spec.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    tolerations:
                      description: As in a pod's spec.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    topologySpreadConstraints:
                      description: Replaces the default, which spreads the pods over hosts and zones where it can.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    imagePullSecrets:
                      description: As in a pod's spec.
                      type: array
                      items:
                        type: object
                        properties:
                          name:
                            type: string
                        required:
                          - name
                    priorityClassName:
                      description: As in a pod's spec.
                      type: string
                    serviceAccountName:
                      description: As in a pod's spec.
                      type: string
                    automountServiceAccountToken:
                      description: "Whether the pod gets the service account's token, which only a sidecar could need. Default:
                        false."
                      type: boolean
                    securityContext:
                      description: The pod's security context. Each field replaces the operator's default.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    containerSecurityContext:
                      description: The security context of the node's container. Each field replaces the operator's default.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    initContainers:
                      description: As in a pod's spec.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    sidecars:
                      description: Containers that run beside the node's container.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    volumes:
                      description: Volumes added to the pod. The names data and tls are taken.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    volumeMounts:
                      description: Mounts added to the node's container.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                service:
                  description: Settings of the Service for clients.
                  type: object
                  properties:
                    type:
                      description: "Default: ClusterIP."
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    annotations:
                      description: Annotations added to the Service.
                      type: object
                      additionalProperties:
                        type: string
                    loadBalancerSourceRanges:
                      description: As in a Service's spec.
                      type: array
                      items:
                        type: string
                networkPolicy:
                  description: Limits who can reach the pods.
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: Whether the operator creates NetworkPolicies for the cluster.
                      type: boolean
                    clients:
                      description: "Who may reach the client and REST ports, as in a NetworkPolicy's from. Default: every pod of
                        this namespace and of security.clientNamespaces."
                      minItems: 1
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    admins:
                      description: Who may reach the admin and fault ports, besides the operator and the nodes.
                      minItems: 1
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    monitoring:
                      description: "Who may reach the metrics port. Default: anyone."
                      minItems: 1
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                replaceLostMembersAfter:
                  description: If set, a member whose host has been down for this long is rebuilt on another host, and its
                    volume is deleted. That happens only while the other members form a majority. At least 1m.
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1m')
                      message: replaceLostMembersAfter must be at least 1m
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                security:
                  description: TLS and authentication settings.
                  default: {}
                  type: object
                  properties:
                    clientAuth:
                      default: MutualTLS
                      description: How clients authenticate. With None, the client and REST ports are unencrypted and open to
                        anyone. Peers always use mutual TLS.
                      type: string
                      enum:
                        - MutualTLS
                        - None
                    caSecretName:
                      description: "A Secret with your CA's tls.crt and tls.key, plus ca.crt if your CA is not a root. Default: the
                        operator creates a CA for the cluster."
                      type: string
                      minLength: 1
                      maxLength: 253
                    issuerRef:
                      description: A cert-manager issuer that signs the certificates. It must give its root as ca.crt.
                      type: object
                      properties:
                        name:
                          type: string
                          minLength: 1
                          description: The issuer's name.
                        kind:
                          description: "Default: Issuer."
                          type: string
                        group:
                          description: "Default: cert-manager.io."
                          type: string
                      required:
                        - name
                    extraNames:
                      description: DNS names and IP addresses that the nodes' certificate covers, besides those of the Services.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^((\*\.)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*|[0-9a-f]*:[0-9a-f:]*:[0-9a-f]+)$
                    clientNamespaces:
                      description: The other namespaces whose AtomixClients are admitted. Whoever can create one there can reach all
                        the cluster's data.
                      maxItems: 256
                      type: array
                      items:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    certificateDuration:
                      default: 8760h
                      description: How long a certificate is valid. It is renewed after two thirds of this time.
                      type: string
                      pattern: ^[1-9]\d{0,3}h$
                  x-kubernetes-validations:
                    - rule: "!(has(self.caSecretName) && has(self.issuerRef))"
                      message: set only one of caSecretName and issuerRef
                autoCreatePrimitives:
                  default: true
                  description: Whether a client can create a primitive by opening it. If false, only resources create
                    primitives.
                  type: boolean
                bootstrap:
                  description: Makes a new cluster load a backup before it serves any client. It has no effect on a cluster that
                    already has data.
                  type: object
                  properties:
                    store:
                      type: object
                      properties:
                        s3:
                          description: A folder in an S3-compatible store.
                          type: object
                          properties:
                            bucket:
                              type: string
                              maxLength: 255
                              pattern: ^[a-zA-Z0-9][-a-zA-Z0-9._]*$
                              description: The bucket. It must exist.
                            prefix:
                              description: The folder in the bucket. Give each cluster its own.
                              type: string
                              maxLength: 512
                              pattern: ^([\w=+-][\w.=+-]*\/)*([\w=+-][\w.=+-]*)?$
                            endpoint:
                              description: "The URL of an S3-compatible store. Default: Amazon S3."
                              type: string
                              maxLength: 512
                              pattern: ^https?:\/\/[^@?#\s]+$
                            region:
                              description: "Default: us-east-1."
                              type: string
                              minLength: 1
                              maxLength: 63
                            virtualHosted:
                              description: "Whether the bucket goes in the endpoint's host name instead of in the path. Default: false."
                              type: boolean
                            credentialsSecretName:
                              description: "A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and optionally AWS_SESSION_TOKEN.
                                Default: the pod's identity."
                              type: string
                              minLength: 1
                              maxLength: 253
                            caSecretName:
                              description: A Secret whose ca.crt is the CA of the endpoint's certificate.
                              type: string
                              minLength: 1
                              maxLength: 253
                          required:
                            - bucket
                        volumeClaim:
                          description: A folder on a volume.
                          type: object
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 253
                              description: A PersistentVolumeClaim in this namespace.
                            path:
                              description: The folder on the volume. Give each cluster its own.
                              type: string
                              maxLength: 512
                              pattern: ^([\w=+-][\w.=+-]*\/)*([\w=+-][\w.=+-]*)?$
                          required:
                            - name
                        encryptionKeySecretName:
                          description: "A Secret whose entry named key encrypts the backups. Default: they are not encrypted."
                          type: string
                          minLength: 1
                          maxLength: 253
                        serviceAccountName:
                          description: "The service account of the pod that reaches the store. Default: that of the cluster's pods."
                          type: string
                          minLength: 1
                          maxLength: 253
                        resources:
                          description: "The CPU and memory of that pod. Default: it requests 100m and 256Mi, and is limited to 512Mi."
                          type: object
                          properties:
                            requests:
                              description: As in a container's spec.
                              type: object
                              additionalProperties:
                                anyOf:
                                  - type: integer
                                  - type: string
                                x-kubernetes-int-or-string: true
                                pattern: ^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$
                            limits:
                              description: As in a container's spec.
                              type: object
                              additionalProperties:
                                anyOf:
                                  - type: integer
                                  - type: string
                                x-kubernetes-int-or-string: true
                                pattern: ^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$
                      x-kubernetes-validations:
                        - rule: has(self.s3) != has(self.volumeClaim)
                          message: give either s3 or volumeClaim
                      description: Where the backups are.
                    backup:
                      description: "The name of a backup's file in the store, or of the AtomixBackup that took it. Default: the
                        latest verified backup."
                      type: string
                      minLength: 1
                      maxLength: 1024
                  required:
                    - store
                chaos:
                  description: Opts in to ChaosExperiments. A change restarts the pods one by one.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: Whether faults can be injected. If false, the nodes do not serve the fault API.
                      type: boolean
                    kernel:
                      default: false
                      description: Adds a sidecar with NET_ADMIN that injects partition and drop faults with nftables. Applies only
                        if enabled is true.
                      type: boolean
            status:
              type: object
              properties:
                observedGeneration:
                  description: The generation of the spec that this status is about.
                  type: integer
                conditions:
                  description: The current conditions of the resource, each with a reason and a message.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                      reason:
                        type: string
                      message:
                        type: string
                      observedGeneration:
                        type: integer
                      lastTransitionTime:
                        type: string
                        format: date-time
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                replicas:
                  description: The number of pods that should be running now.
                  type: integer
                selector:
                  description: The label selector of the pods, for the scale subresource.
                  type: string
                readyMembers:
                  description: The number of nodes that are caught-up voters in all their partitions.
                  type: integer
                leaders:
                  description: The leader of each partition, in partition order. A - means that the partition has no leader.
                  type: string
                bootstrap:
                  description: When the cluster finished loading the backup of spec.bootstrap, and where that backup is.
                  type: object
                  properties:
                    completedAt:
                      type: string
                      format: date-time
                    location:
                      type: string
                  required:
                    - completedAt
                founding:
                  description: The cluster's id and initial nodes, recorded once before bootstrap. It prevents nodes with empty
                    volumes from bootstrapping a second cluster.
                  type: object
                  properties:
                    clusterId:
                      type: string
                    replicationFactor:
                      type: integer
                    declaredOnly:
                      type: boolean
                    awaitsRestore:
                      type: boolean
                    founders:
                      type: array
                      items:
                        type: object
                        properties:
                          id:
                            type: string
                          name:
                            type: string
                          peerAddress:
                            type: string
                        required:
                          - id
                          - name
                          - peerAddress
                  required:
                    - clusterId
                    - replicationFactor
                    - declaredOnly
                    - founders
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 52 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 52 lower-case letters, digits and hyphens, and start with a letter
