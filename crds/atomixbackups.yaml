# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: atomixbackups.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: AtomixBackup
    listKind: AtomixBackupList
    plural: atomixbackups
    singular: atomixbackup
    categories:
      - atomix
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Cluster
          type: string
          jsonPath: .spec.cluster
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Size
          type: string
          jsonPath: .status.size
        - name: Duration
          type: string
          jsonPath: .status.duration
        - name: Location
          type: string
          jsonPath: .status.location
          priority: 1
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Takes one backup of a cluster and verifies it. Deleting the resource leaves the backup in its
            store.
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              properties:
                cluster:
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  description: The AtomixCluster to back up, in this namespace.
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
                  description: Where the backup goes.
                timeout:
                  default: 1h
                  description: A backup fails unless it is verified within this time of its creation. At most 23h.
                  x-kubernetes-validations:
                    - rule: duration(self) <= duration('23h')
                      message: timeout must be at most 23h
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
              required:
                - cluster
                - store
              x-kubernetes-validations:
                - rule: self == oldSelf
                  message: a backup cannot be changed. Create another AtomixBackup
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
                phase:
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Verified
                    - Failed
                  description: Verified means that the backup has been read back from the store, loaded and compared.
                location:
                  description: The backup's URL, or its path in the pod.
                  type: string
                sizeBytes:
                  description: The size in the store.
                  type: integer
                size:
                  description: The size in the store, for people.
                  type: string
                startedAt:
                  description: The backup has every write that was acknowledged before this time.
                  type: string
                  format: date-time
                completedAt:
                  description: When the backup was verified, or failed.
                  type: string
                  format: date-time
                duration:
                  description: How long it took to write and verify the backup.
                  type: string
                primitives:
                  description: The number of primitives in the backup.
                  type: integer
                flows:
                  description: The number of flows in the backup.
                  type: integer
                failedAttempts:
                  description: The number of pods that have failed. The third ends the backup.
                  type: integer
                lastError:
                  description: Why the latest of those pods failed.
                  type: string
                needsCleanUp:
                  description: True until a pod has tried to remove what a failed backup left.
                  type: boolean
              required:
                - phase
              default:
                phase: Pending
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 63 && self.metadata.name.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 63 lower-case letters, digits and hyphens
