# No workload and no duration: mild trouble for your own application, until this is deleted or paused.
apiVersion: atomix.io/v1alpha1
kind: ChaosExperiment
metadata:
  name: background
spec:
  cluster: arena
  faults:
    - { pause: {}, target: Random, every: 2m, for: 5s }
    - { drop: { probability: 0.05 }, target: Follower, after: 1m, every: 2m, for: 30s }
