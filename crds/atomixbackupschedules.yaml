# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: atomixbackupschedules.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: AtomixBackupSchedule
    listKind: AtomixBackupScheduleList
    plural: atomixbackupschedules
    singular: atomixbackupschedule
    categories:
      - atomix
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Cluster
          type: string
          jsonPath: .spec.cluster
        - name: Schedule
          type: string
          jsonPath: .spec.schedule
        - name: Last verified
          type: date
          jsonPath: .status.lastVerifiedAt
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Creates AtomixBackups at set times, and prunes the old ones.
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
                schedule:
                  type: string
                  minLength: 1
                  maxLength: 256
                  description: "When to take a backup: the five fields of cron, or @hourly, @daily, @weekly or @monthly."
                timeZone:
                  default: UTC
                  description: The time zone of the schedule, such as Europe/Paris.
                  type: string
                  minLength: 1
                  maxLength: 64
                suspend:
                  default: false
                  description: While this is true, the schedule takes and prunes no backups.
                  type: boolean
                retention:
                  description: Which backups to keep. The latest verified backup is always kept.
                  default: {}
                  type: object
                  properties:
                    count:
                      default: 7
                      description: How many verified backups to keep.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    maxAge:
                      description: Older backups are pruned, even if fewer than count remain.
                      type: string
                      minLength: 2
                      maxLength: 40
                      pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
              required:
                - cluster
                - store
                - schedule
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
                lastScheduledAt:
                  description: The latest time for which a backup was created.
                  type: string
                  format: date-time
                nextScheduledAt:
                  description: When the next backup is due.
                  type: string
                  format: date-time
                lastVerifiedAt:
                  description: When the latest verified backup began.
                  type: string
                  format: date-time
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 49 && self.metadata.name.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 49 lower-case letters, digits and hyphens
