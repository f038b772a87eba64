# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: flowtables.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: FlowTable
    listKind: FlowTableList
    plural: flowtables
    singular: flowtable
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
        - name: Devices
          type: integer
          jsonPath: .status.devices
        - name: Flows
          type: integer
          jsonPath: .status.flows
        - name: No-Backup
          type: integer
          jsonPath: .status.devicesWithoutBackup
        - name: No-Master
          type: integer
          jsonPath: .status.devicesWithoutMaster
        - name: Rebuilds
          type: integer
          jsonPath: .status.rebuilds
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: The flow rules of network devices, each kept by a master and its backups.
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
                  minLength: 1
                  maxLength: 52
                  description: The AtomixCluster, in this namespace. It need not exist yet.
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: cluster cannot be changed. Create another resource in the other cluster
                name:
                  description: "The name that clients open. Default: metadata.name."
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: name cannot be changed. Create another resource for another primitive
                  type: string
                  minLength: 1
                  maxLength: 253
                deletionPolicy:
                  default: Retain
                  description: Whether the primitive's data is kept or deleted when this resource is deleted.
                  type: string
                  enum:
                    - Retain
                    - Delete
                backups:
                  default: 2
                  description: The number of copies of each device's flows, in addition to the master's copy.
                  type: integer
                  minimum: 0
                  maximum: 30
                backupPeriod:
                  default: 2s
                  description: "How often checkpoints are written. With acknowledge: Master, also how often the backups are
                    updated. From 100ms to 1h."
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                antiEntropyPeriod:
                  default: 5s
                  description: How often a master compares each backup with its own copy and repairs differences. From 100ms to
                    1h.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                acknowledge:
                  default: Backups
                  description: Which replicas must have a write before it is acknowledged. Master is faster, but a failure can
                    lose the writes of the last backup period.
                  type: string
                  enum:
                    - Backups
                    - Master
              required:
                - cluster
              x-kubernetes-validations:
                - rule: has(self.name) == has(oldSelf.name)
                  message: name cannot be changed. Create another resource for another primitive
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
                primitiveId:
                  description: The id of the primitive that this resource owns. Deleting the resource never deletes a different
                    primitive with the same name.
                  type: string
                devices:
                  description: The devices that have had a flow and have not been removed.
                  type: integer
                flows:
                  description: The number of flows on all devices, as of the last backup period.
                  type: integer
                devicesWithoutBackup:
                  description: Devices that have no backup, or have a backup that is not in sync.
                  type: integer
                devicesWithoutMaster:
                  description: Devices that have no active master, and so cannot serve calls.
                  type: integer
                rebuilds:
                  description: How many times a device lost all its in-sync replicas and was rebuilt from checkpoints.
                  type: integer
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 253 && self.metadata.name.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 253 lower-case letters, digits, hyphens and dots
