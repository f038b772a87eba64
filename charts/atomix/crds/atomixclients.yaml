# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: atomixclients.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: AtomixClient
    listKind: AtomixClientList
    plural: atomixclients
    singular: atomixclient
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
        - name: Secret
          type: string
          jsonPath: .status.secretName
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Gives one application a Secret of its own, with the right to use some primitives of a cluster.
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
                  description: The AtomixCluster. It need not exist yet.
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: the cluster cannot be changed. Create another AtomixClient for the other cluster
                clusterNamespace:
                  description: "The cluster's namespace. The cluster must list this one in security.clientNamespaces. Default:
                    this namespace."
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: the cluster cannot be changed. Create another AtomixClient for the other cluster
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                secretName:
                  description: "The Secret to create in this namespace. Default: this resource's name, followed by -atomix."
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: secretName cannot be changed. Create another AtomixClient
                  type: string
                  minLength: 1
                  maxLength: 253
                read:
                  description: The primitives that the application may read and watch.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: One primitive's name.
                        type: string
                        minLength: 1
                        maxLength: 253
                      prefix:
                        description: Every primitive whose name starts with this text. The empty text means all primitives.
                        type: string
                        maxLength: 253
                    x-kubernetes-validations:
                      - rule: has(self.name) != has(self.prefix)
                        message: give either name or prefix
                write:
                  description: The primitives that the application may also create, change and delete.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: One primitive's name.
                        type: string
                        minLength: 1
                        maxLength: 253
                      prefix:
                        description: Every primitive whose name starts with this text. The empty text means all primitives.
                        type: string
                        maxLength: 253
                    x-kubernetes-validations:
                      - rule: has(self.name) != has(self.prefix)
                        message: give either name or prefix
              required:
                - cluster
              x-kubernetes-validations:
                - rule: has(self.clusterNamespace) == has(oldSelf.clusterNamespace)
                  message: the cluster cannot be changed. Create another AtomixClient for the other cluster
                - rule: has(self.secretName) == has(oldSelf.secretName)
                  message: secretName cannot be changed. Create another AtomixClient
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
                secretName:
                  description: The Secret to mount, once it exists.
                  type: string
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 63 && self.metadata.name.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 63 lower-case letters, digits and hyphens
