# Half an hour of every fault, on five nodes of its own, against every kind of primitive.
apiVersion: atomix.io/v1alpha1
kind: AtomixCluster
metadata:
  name: five
spec:
  replicas: 5
  storage:
    deletionPolicy: Delete
  chaos:
    enabled: true
---
apiVersion: atomix.io/v1alpha1
kind: ChaosExperiment
metadata:
  name: everything
spec:
  cluster: five
  duration: 30m
  faults:
    - { partition: { shape: Isolate }, target: Leader, after: 5s, every: 97s, for: 9s }
    - { partition: { shape: Halves }, target: Leader, after: 25s, every: 113s, for: 8s }
    - { partition: { shape: Bridge }, target: Random, after: 45s, every: 127s, for: 10s }
    - { partition: { shape: Pair }, target: Leader, after: 65s, every: 139s, for: 10s }
    - { partition: { direction: Outgoing }, target: Leader, after: 85s, every: 151s, for: 7s }
    - { partition: { direction: Incoming }, target: Leader, after: 105s, every: 163s, for: 7s }
    - latency: { delay: 150ms, jitter: 60ms, correlation: 0.5, distribution: ParetoNormal }
      target: Random
      after: 10s
      every: 101s
      for: 15s
    - { drop: { probability: 0.2, correlation: 0.25 }, target: Leader, after: 30s, every: 131s, for: 12s }
    - { reorder: { probability: 0.3 }, target: All, after: 50s, every: 149s, for: 12s }
    - { duplicate: { probability: 0.3 }, target: All, after: 70s, every: 157s, for: 12s }
    - { corrupt: { probability: 0.1 }, target: Follower, after: 90s, every: 167s, for: 12s }
    - { podKill: {}, target: Leader, after: 15s, every: 89s }
    - { crash: {}, target: Random, after: 55s, every: 107s, for: 6s }
    - { pause: {}, target: Leader, after: 35s, every: 103s, for: 7s }
    - { restart: {}, after: 2m, every: 293s, for: 3s }
    - { stress: { cpu: 1, memory: 1 }, target: Random, after: 75s, every: 179s, for: 10s }
    - { stress: { io: 1, disk: 1 }, target: Leader, after: 115s, every: 191s, for: 10s }
    - { slowDisk: { delay: 80ms }, target: Leader, after: 20s, every: 173s, for: 10s }
    - { fullDisk: {}, target: Leader, after: 40s, every: 181s, for: 7s }
    - { failingDisk: {}, target: Random, after: 80s, every: 193s, for: 7s }
    - { damagedTail: {}, target: Leader, after: 60s, every: 197s, for: 3s }
    - { lostVolume: {}, target: Random, after: 100s, every: 211s, for: 3s }
  workload:
    opsPerSecond: 200
  expect:
    recoveryWithin: 10s
