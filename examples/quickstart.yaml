# On Kubernetes:  kubectl apply -f examples/quickstart.yaml
# Locally:        npm start
apiVersion: atomix.io/v1alpha1
kind: AtomixCluster
metadata:
  name: demo
spec:
  replicas: 3
  storage:
    size: 1Gi
---
apiVersion: atomix.io/v1alpha1
kind: AtomicMap
metadata:
  name: settings
spec:
  cluster: demo
