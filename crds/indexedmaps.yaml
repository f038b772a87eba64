# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: indexedmaps.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: IndexedMap
    listKind: IndexedMapList
    plural: indexedmaps
    singular: indexedmap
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
        - name: Size
          type: integer
          jsonPath: .status.size
        - name: Last-Index
          type: integer
          jsonPath: .status.lastIndex
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A map whose entries are also numbered, in the order in which they were appended.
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
                size:
                  description: The number of entries.
                  type: integer
                lastIndex:
                  description: The index that the latest append was given.
                  type: integer
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 253 && self.metadata.name.matches('^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 253 lower-case letters, digits, hyphens and dots
