# Made by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: chaosexperiments.atomix.io
spec:
  group: atomix.io
  scope: Namespaced
  names:
    kind: ChaosExperiment
    listKind: ChaosExperimentList
    plural: chaosexperiments
    singular: chaosexperiment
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
        - name: Verdict
          type: string
          jsonPath: .status.verdict
        - name: Reason
          type: string
          jsonPath: .status.reason
        - name: Faults
          type: integer
          jsonPath: .status.faultsInjected
        - name: OK
          type: integer
          jsonPath: .status.calls.ok
        - name: Failed
          type: integer
          jsonPath: .status.calls.failed
        - name: Unknown
          type: integer
          jsonPath: .status.calls.unknown
        - name: Outage
          type: string
          jsonPath: .status.longestOutage
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Message
          type: string
          jsonPath: .status.message
          priority: 1
      schema:
        openAPIV3Schema:
          description: Faults for a cluster, and a verdict on whether it kept its promises.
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
                  description: The AtomixCluster, in this namespace. It must have opted in.
                duration:
                  description: How long faults are injected. Without it, until no round is left or this resource is deleted. A
                    workload needs it.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                seed:
                  description: "Decides the random choices. Default: a new one, which the status shows."
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                faults:
                  default: []
                  description: Each has a schedule of its own.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      partition:
                        description: Cuts links between members.
                        type: object
                        properties:
                          shape:
                            default: Isolate
                            description: "Isolate: the target from all others. Halves: the smaller half, with the target, from the rest.
                              Bridge: two halves that both still reach the target. Pair: the target from one
                              other."
                            type: string
                            enum:
                              - Isolate
                              - Halves
                              - Bridge
                              - Pair
                          direction:
                            default: Both
                            description: Outgoing loses only what the target's side sends, and Incoming only what it is sent.
                            type: string
                            enum:
                              - Both
                              - Outgoing
                              - Incoming
                      latency:
                        description: Delays the peers' messages to the target.
                        type: object
                        properties:
                          delay:
                            default: 50ms
                            description: The mean.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                          jitter:
                            default: 0s
                            description: The standard deviation.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                          correlation:
                            default: 0
                            description: The chance that a message fares as the one before it did.
                            type: number
                            minimum: 0
                            maximum: 1
                          distribution:
                            default: Normal
                            description: How the jitter is spread.
                            type: string
                            enum:
                              - Normal
                              - Uniform
                              - Pareto
                              - ParetoNormal
                      drop:
                        description: Loses some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: For each message, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The chance that a message fares as the one before it did.
                            type: number
                            minimum: 0
                            maximum: 1
                      reorder:
                        description: Lets some of the peers' messages to the target be overtaken.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: For each message, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The chance that a message fares as the one before it did.
                            type: number
                            minimum: 0
                            maximum: 1
                      duplicate:
                        description: Repeats some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: For each message, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The chance that a message fares as the one before it did.
                            type: number
                            minimum: 0
                            maximum: 1
                      corrupt:
                        description: Flips a bit in some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: For each message, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The chance that a message fares as the one before it did.
                            type: number
                            minimum: 0
                            maximum: 1
                      podKill:
                        description: Kills the target's process and deletes its pod.
                        type: object
                        properties: {}
                      crash:
                        description: Kills the target's process and keeps it down. The pod stays.
                        type: object
                        properties: {}
                      pause:
                        description: Freezes the target's process.
                        type: object
                        properties: {}
                      restart:
                        description: Kills every member's process at once, and keeps them down.
                        type: object
                        properties: {}
                      stress:
                        description: Competes for the target's resources. With no workers given, one for the CPU.
                        type: object
                        properties:
                          cpu:
                            default: 0
                            description: Workers that compute.
                            type: integer
                            minimum: 0
                            maximum: 32
                          io:
                            default: 0
                            description: Workers that sync small writes to the volume.
                            type: integer
                            minimum: 0
                            maximum: 32
                          memory:
                            default: 0
                            description: Workers that each hold and rewrite memoryMiB.
                            type: integer
                            minimum: 0
                            maximum: 32
                          disk:
                            default: 0
                            description: Workers that each write and delete 32 MiB on the volume.
                            type: integer
                            minimum: 0
                            maximum: 32
                          memoryMiB:
                            default: 64
                            description: For each memory worker.
                            type: integer
                            minimum: 1
                            maximum: 2048
                      slowDisk:
                        description: Delays the target's syncs.
                        type: object
                        properties:
                          delay:
                            default: 100ms
                            description: Added to each sync.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      fullDisk:
                        description: Fails the target's writes with ENOSPC.
                        type: object
                        properties: {}
                      failingDisk:
                        description: Fails the target's syncs with EIO.
                        type: object
                        properties: {}
                      damagedTail:
                        description: A crash that also flips a bit in the last write of each of the target's logs.
                        type: object
                        properties: {}
                      lostVolume:
                        description: A crash that also deletes the target's data and identity.
                        type: object
                        properties: {}
                      target:
                        description: "Whom it hits, chosen anew each round. Leader and Follower are of a random partition. Default:
                          Random."
                        type: string
                        enum:
                          - Leader
                          - Follower
                          - Random
                          - All
                      members:
                        description: The pods that it hits, by name, in place of a target.
                        minItems: 1
                        maxItems: 31
                        type: array
                        items:
                          type: string
                          maxLength: 63
                      after:
                        default: 0s
                        description: From the experiment's start to the first round.
                        type: string
                        minLength: 2
                        maxLength: 40
                        pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      every:
                        description: From the start of one round to the next. Without it there is one round.
                        type: string
                        minLength: 2
                        maxLength: 40
                        pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      for:
                        default: 10s
                        description: How long a round lasts. A podKill lasts until its pod is back.
                        type: string
                        minLength: 2
                        maxLength: 40
                        pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      injector:
                        description: "For a partition or a drop. Default: Kernel if the cluster has it."
                        type: string
                        enum:
                          - Transport
                          - Kernel
                    x-kubernetes-validations:
                      - rule: "[has(self.partition), has(self.latency), has(self.drop), has(self.reorder), has(self.duplicate),
                          has(self.corrupt), has(self.podKill), has(self.crash), has(self.pause),
                          has(self.restart), has(self.stress), has(self.slowDisk), has(self.fullDisk),
                          has(self.failingDisk), has(self.damagedTail),
                          has(self.lostVolume)].exists_one(given, given)"
                        message: a fault needs exactly one of partition, latency, drop, reorder, duplicate, corrupt, podKill, crash,
                          pause, restart, stress, slowDisk, fullDisk, failingDisk, damagedTail, lostVolume
                      - rule: "!(has(self.target) && has(self.members))"
                        message: give target or members, and not both
                allowQuorumLoss:
                  default: false
                  description: Whether faults may leave a partition without a connected majority, which a restart always may.
                    With it, damagedTail and lostVolume can destroy data for good.
                  type: boolean
                workload:
                  description: Calls to make and to check. Without it there is nothing to judge.
                  type: object
                  properties:
                    primitives:
                      default:
                        - AtomicMap
                        - AtomicValue
                        - AtomicCounter
                        - DistributedSet
                        - Multimap
                        - Multiset
                        - WorkQueue
                        - LeaderElector
                        - AtomicLock
                        - FlowTable
                      description: The kinds to use. It makes primitives of its own, and removes them.
                      minItems: 1
                      maxItems: 10
                      type: array
                      items:
                        type: string
                        enum:
                          - AtomicMap
                          - AtomicValue
                          - AtomicCounter
                          - DistributedSet
                          - Multimap
                          - Multiset
                          - WorkQueue
                          - LeaderElector
                          - AtomicLock
                          - FlowTable
                    opsPerSecond:
                      default: 200
                      description: Calls a second, in all.
                      type: integer
                      minimum: 1
                      maximum: 5000
                    resources:
                      description: "The CPU and memory of the workload's container. Default: requests of 100m and 256Mi."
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
                expect:
                  description: What is checked beside correctness.
                  default: {}
                  type: object
                  properties:
                    recoveryWithin:
                      default: 10s
                      description: How soon after a heal each partition must take a write.
                      type: string
                      minLength: 2
                      maxLength: 40
                      pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                paused:
                  default: false
                  description: Ends the faults in force and starts no more. The duration runs on.
                  type: boolean
              required:
                - cluster
              x-kubernetes-validations:
                - rule: "!has(self.workload) || has(self.duration)"
                  message: a workload needs a duration
                - rule: "has(self.cluster) ? has(oldSelf.cluster) && self.cluster == oldSelf.cluster : !has(oldSelf.cluster)"
                  message: only paused can be changed, and not cluster. Delete the experiment and create it again
                - rule: "has(self.duration) ? has(oldSelf.duration) && self.duration == oldSelf.duration :
                    !has(oldSelf.duration)"
                  message: only paused can be changed, and not duration. Delete the experiment and create it again
                - rule: "has(self.seed) ? has(oldSelf.seed) && self.seed == oldSelf.seed : !has(oldSelf.seed)"
                  message: only paused can be changed, and not seed. Delete the experiment and create it again
                - rule: "has(self.faults) ? has(oldSelf.faults) && self.faults == oldSelf.faults : !has(oldSelf.faults)"
                  message: only paused can be changed, and not faults. Delete the experiment and create it again
                - rule: "has(self.allowQuorumLoss) ? has(oldSelf.allowQuorumLoss) && self.allowQuorumLoss ==
                    oldSelf.allowQuorumLoss : !has(oldSelf.allowQuorumLoss)"
                  message: only paused can be changed, and not allowQuorumLoss. Delete the experiment and create it again
                - rule: "has(self.workload) ? has(oldSelf.workload) && self.workload == oldSelf.workload :
                    !has(oldSelf.workload)"
                  message: only paused can be changed, and not workload. Delete the experiment and create it again
                - rule: "has(self.expect) ? has(oldSelf.expect) && self.expect == oldSelf.expect : !has(oldSelf.expect)"
                  message: only paused can be changed, and not expect. Delete the experiment and create it again
            status:
              type: object
              properties:
                phase:
                  type: string
                  enum:
                    - Pending
                    - Running
                    - Paused
                    - Checking
                    - Completed
                  description: How far it is.
                verdict:
                  description: Once it has completed.
                  type: string
                  enum:
                    - Passed
                    - Failed
                    - Inconclusive
                reason:
                  type: string
                  description: The verdict's, or until then that of the phase.
                message:
                  type: string
                  description: The reason, in words.
                proof:
                  description: The calls that show a failure.
                  type: array
                  items:
                    type: string
                seed:
                  description: As spec.seed, it repeats the random choices.
                  type: integer
                startedAt:
                  description: When it began to run.
                  type: string
                  format: date-time
                completedAt:
                  description: When it ended.
                  type: string
                  format: date-time
                faultsInjected:
                  description: The rounds that took effect.
                  type: integer
                calls:
                  description: The workload's calls that were ok, failed or unknown.
                  type: object
                  properties:
                    ok:
                      type: integer
                    failed:
                      type: integer
                    unknown:
                      type: integer
                  required:
                    - ok
                    - failed
                    - unknown
                longestOutage:
                  description: The longest time for which a partition took no write.
                  type: string
                schedule:
                  description: One for each of spec.faults.
                  type: array
                  items:
                    type: object
                    properties:
                      rounds:
                        type: integer
                      injected:
                        type: integer
                      dueAt:
                        type: string
                        format: date-time
                      waitingFor:
                        type: string
                    required:
                      - rounds
                      - injected
                timeline:
                  description: The last 64 rounds.
                  type: array
                  items:
                    type: object
                    properties:
                      fault:
                        type: integer
                        description: Its position in spec.faults.
                      round:
                        type: integer
                      kind:
                        type: string
                      description:
                        type: string
                      members:
                        type: array
                        items:
                          type: string
                        description: Who was hit.
                      injector:
                        type: string
                      grave:
                        description: Whether it can take a member out of a majority.
                        type: boolean
                      state:
                        type: string
                        enum:
                          - Injecting
                          - Active
                          - Ended
                          - Failed
                          - Skipped
                        description: "Active: the targets have confirmed it."
                      startedAt:
                        type: string
                        format: date-time
                      endsAt:
                        type: string
                        format: date-time
                      recoveredAfter:
                        description: From its end until the cluster was seen to be healthy.
                        type: string
                      message:
                        type: string
                    required:
                      - fault
                      - round
                      - kind
                      - description
                      - members
                      - state
                      - startedAt
                observedGeneration:
                  description: The generation of the spec that this status is about.
                  type: integer
                conditions:
                  description: What is true of it now, each with its reason.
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
              required:
                - phase
                - reason
                - message
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 52 && self.metadata.name.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 52 lower-case letters, digits and hyphens
