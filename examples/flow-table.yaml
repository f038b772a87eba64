# Beside examples/quickstart.yaml.
apiVersion: atomix.io/v1alpha1
kind: FlowTable
metadata:
  name: flows
spec:
  cluster: demo
  backups: 2
  acknowledge: Backups
