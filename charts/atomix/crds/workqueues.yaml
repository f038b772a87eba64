# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workqueues.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: WorkQueue
    listKind: WorkQueueList
    plural: workqueues
    singular: workqueue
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
        - name: Pending
          type: integer
          jsonPath: .status.pending
        - name: In-Progress
          type: integer
          jsonPath: .status.inProgress
        - name: Completed
          type: integer
          jsonPath: .status.completed
        - name: Dead
          type: integer
          jsonPath: .status.deadLetters
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A queue of tasks, each delivered at least once.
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
                maxAttempts:
                  default: 5
                  description: After this many deliveries without a completion, a task becomes a dead letter.
                  type: integer
                  minimum: 1
                  maximum: 2147483647
                unlimitedAttempts:
                  description: If true, a task is retried for ever, and maxAttempts is ignored.
                  type: boolean
                taskTimeout:
                  default: 0s
                  description: How long a consumer may hold a task before the queue takes the task back. 0s means no timeout.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                retryDelay:
                  default: 1s
                  description: The delay before a task's first retry. The delay doubles with each further attempt.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                maxRetryDelay:
                  default: 60s
                  description: The upper bound on the retry delay.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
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
                pending:
                  description: Tasks that are waiting for a consumer or for a retry.
                  type: integer
                inProgress:
                  description: Tasks that a consumer holds.
                  type: integer
                completed:
                  description: Tasks completed so far.
                  type: integer
                deadLetters:
                  description: Tasks that were set aside after maxAttempts deliveries.
                  type: integer
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 253 && self.metadata.name.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 253 lower-case letters, digits, hyphens and dots
