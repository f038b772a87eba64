apiVersion: atomix.io/v1alpha1
kind: LeaderElector
metadata:
  name: leaders
spec:
  cluster: demo
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scheduler
spec:
  replicas: 2
  selector:
    matchLabels: { app: scheduler }
  template:
    metadata:
      labels: { app: scheduler }
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: atomix-ts
          command: [node, /app/example/app.mjs]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: atomix, mountPath: /var/run/secrets/atomix }
            - { name: source, mountPath: /app/example }
      volumes:
        - { name: atomix, secret: { secretName: demo-client } }
        - { name: source, configMap: { name: election } }
