# Cuts a leader off again and again, while a random member's links are slow.
apiVersion: atomix.io/v1alpha1
kind: ChaosExperiment
metadata:
  name: split-brain
spec:
  cluster: arena
  duration: 1m
  seed: 42
  faults:
    - { partition: { shape: Isolate }, target: Leader, every: 20s, for: 8s }
    - { latency: { delay: 200ms, jitter: 20ms }, target: Random, after: 10s, every: 30s, for: 15s }
  workload:
    primitives: [AtomicMap, WorkQueue, LeaderElector]
    opsPerSecond: 100
  expect:
    recoveryWithin: 10s
