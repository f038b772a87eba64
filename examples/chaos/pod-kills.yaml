# Kills a leader's pod as soon as the cluster is healthy again, at most every 20 seconds.
apiVersion: atomix.io/v1alpha1
kind: ChaosExperiment
metadata:
  name: pod-kills
spec:
  cluster: arena
  duration: 1m
  faults:
    - { podKill: {}, target: Leader, every: 20s }
  workload:
    opsPerSecond: 100
