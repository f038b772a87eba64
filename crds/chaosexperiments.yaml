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
          description: Injects faults into an AtomixCluster, and gives a verdict on whether the cluster kept its
            guarantees.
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
                  description: The name of an AtomixCluster in this namespace. It must have spec.chaos.enabled set.
                duration:
                  description: How long faults are injected. If omitted, the experiment runs until no round is left or this
                    resource is deleted. Required with a workload.
                  type: string
                  minLength: 2
                  maxLength: 40
                  pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                seed:
                  description: "The seed for the random choices. Default: a new seed, which is shown in status.seed."
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                faults:
                  default: []
                  description: The faults to inject. Each fault has its own schedule.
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
                            description: Isolate cuts the target off from all other members. Halves cuts the smaller half, which has the
                              target, off from the rest. Bridge separates two halves that can both still reach
                              the target. Pair cuts the link between the target and one other member.
                            type: string
                            enum:
                              - Isolate
                              - Halves
                              - Bridge
                              - Pair
                          direction:
                            default: Both
                            description: Outgoing drops only the messages from the target's side, and Incoming only the messages to the
                              target's side.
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
                            description: The mean delay.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                          jitter:
                            default: 0s
                            description: The standard deviation of the delay.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                          correlation:
                            default: 0
                            description: The probability, from 0 to 1, that a message gets the same treatment as the previous message.
                            type: number
                            minimum: 0
                            maximum: 1
                          distribution:
                            default: Normal
                            description: The probability distribution of the jitter.
                            type: string
                            enum:
                              - Normal
                              - Uniform
                              - Pareto
                              - ParetoNormal
                      drop:
                        description: Drops some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: The probability that a message is affected, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The probability, from 0 to 1, that a message gets the same treatment as the previous message.
                            type: number
                            minimum: 0
                            maximum: 1
                      reorder:
                        description: Delivers some of the peers' messages to the target out of order.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: The probability that a message is affected, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The probability, from 0 to 1, that a message gets the same treatment as the previous message.
                            type: number
                            minimum: 0
                            maximum: 1
                      duplicate:
                        description: Repeats some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: The probability that a message is affected, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The probability, from 0 to 1, that a message gets the same treatment as the previous message.
                            type: number
                            minimum: 0
                            maximum: 1
                      corrupt:
                        description: Flips a bit in some of the peers' messages to the target.
                        type: object
                        properties:
                          probability:
                            default: 0.02
                            description: The probability that a message is affected, from 0 to 1.
                            type: number
                            minimum: 0
                            maximum: 1
                          correlation:
                            default: 0
                            description: The probability, from 0 to 1, that a message gets the same treatment as the previous message.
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
                        description: "Runs workers that compete for the target's resources. Default: one CPU worker."
                        type: object
                        properties:
                          cpu:
                            default: 0
                            description: The number of workers that load the CPU.
                            type: integer
                            minimum: 0
                            maximum: 32
                          io:
                            default: 0
                            description: The number of workers that sync small writes to the volume.
                            type: integer
                            minimum: 0
                            maximum: 32
                          memory:
                            default: 0
                            description: The number of workers that each hold and rewrite memoryMiB of memory.
                            type: integer
                            minimum: 0
                            maximum: 32
                          disk:
                            default: 0
                            description: The number of workers that each write and delete 32 MiB on the volume.
                            type: integer
                            minimum: 0
                            maximum: 32
                          memoryMiB:
                            default: 64
                            description: The memory that each memory worker holds, in MiB.
                            type: integer
                            minimum: 1
                            maximum: 2048
                      slowDisk:
                        description: Delays the target's disk syncs.
                        type: object
                        properties:
                          delay:
                            default: 100ms
                            description: The delay added to each disk sync.
                            type: string
                            minLength: 2
                            maxLength: 40
                            pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      fullDisk:
                        description: Fails the target's writes with ENOSPC.
                        type: object
                        properties: {}
                      failingDisk:
                        description: Fails the target's disk syncs with EIO.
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
                        description: "Which members the fault affects, chosen again in each round. Leader and Follower refer to a
                          random partition. Default: Random."
                        type: string
                        enum:
                          - Leader
                          - Follower
                          - Random
                          - All
                      members:
                        description: The names of the pods that the fault affects. An alternative to target.
                        minItems: 1
                        maxItems: 31
                        type: array
                        items:
                          type: string
                          maxLength: 63
                      after:
                        default: 0s
                        description: The time from the experiment's start to the first round. A round is one injection of the fault.
                        type: string
                        minLength: 2
                        maxLength: 40
                        pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                      every:
                        description: The time from the start of one round to the start of the next. If omitted, there is one round.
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
                        description: "How a partition or a drop is injected: inside the node (Transport) or with nftables (Kernel).
                          Default: Kernel if the cluster has spec.chaos.kernel set."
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
                  description: Whether faults may leave a partition without a connected majority. A restart fault is always
                    allowed to. If true, damagedTail and lostVolume can destroy data permanently.
                  type: boolean
                workload:
                  description: A client workload that runs during the faults, and whose history is checked. Without a workload
                    there is no history to check.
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
                      description: The kinds of primitive to test. The workload creates its own primitives, and deletes them
                        afterwards.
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
                      description: The total number of calls per second.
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
                  description: Expectations that are checked in addition to correctness.
                  default: {}
                  type: object
                  properties:
                    recoveryWithin:
                      default: 10s
                      description: How soon after a fault is healed each partition must accept a write.
                      type: string
                      minLength: 2
                      maxLength: 40
                      pattern: ^(\d{1,4}h)?(\d{1,6}m)?(\d{1,7}s)?(\d{1,10}ms)?$
                paused:
                  default: false
                  description: If true, heals the active faults and injects no more. Time spent paused still counts towards the
                    duration.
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
                  description: The experiment's current phase.
                verdict:
                  description: The result. Set once the experiment has completed.
                  type: string
                  enum:
                    - Passed
                    - Failed
                    - Inconclusive
                reason:
                  type: string
                  description: The reason for the verdict or, until there is a verdict, for the current phase.
                message:
                  type: string
                  description: A human-readable explanation of the reason.
                proof:
                  description: The calls in the history that demonstrate a failure.
                  type: array
                  items:
                    type: string
                seed:
                  description: The seed in use. Copy it to spec.seed to repeat the same random choices.
                  type: integer
                startedAt:
                  description: When the experiment started running.
                  type: string
                  format: date-time
                completedAt:
                  description: When the experiment completed.
                  type: string
                  format: date-time
                faultsInjected:
                  description: The number of rounds that took effect.
                  type: integer
                calls:
                  description: How many of the workload's calls succeeded, failed, or had an unknown outcome.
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
                  description: The longest time for which a partition accepted no write.
                  type: string
                schedule:
                  description: The scheduling state of each fault, in the order of spec.faults.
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
                        description: The fault's index in spec.faults.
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
                        description: The members that the round affected.
                      injector:
                        type: string
                      grave:
                        description: Whether the round is disruptive, meaning that it can take a member out of a majority.
                        type: boolean
                      state:
                        type: string
                        enum:
                          - Injecting
                          - Active
                          - Ended
                          - Failed
                          - Skipped
                        description: The state of the round. Active means that the targets have confirmed the injection.
                      startedAt:
                        type: string
                        format: date-time
                      endsAt:
                        type: string
                        format: date-time
                      recoveredAfter:
                        description: The time from the round's end until the cluster was observed to be healthy.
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
              required:
                - phase
                - reason
                - message
              default:
                phase: Pending
                reason: Starting
                message: ""
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: self.metadata.name.size() <= 52 && self.metadata.name.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
              message: the name must be at most 52 lower-case letters, digits and hyphens
