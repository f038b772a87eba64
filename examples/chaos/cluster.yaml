# A cluster that has opted in to chaos. The experiments in this folder attack it.
apiVersion: atomix.io/v1alpha1
kind: AtomixCluster
metadata:
  name: arena
spec:
  replicas: 3
  storage:
    deletionPolicy: Delete
  chaos:
    enabled: true
