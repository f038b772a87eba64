apiVersion: atomix.io/v1alpha1
kind: WorkQueue
metadata:
  name: jobs
spec:
  cluster: demo
  maxAttempts: 10
  taskTimeout: 2m
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 2
  selector:
    matchLabels: { app: worker }
  template:
    metadata:
      labels: { app: worker }
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: atomix-ts
          command: [node, /app/example/worker.mjs]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: atomix, mountPath: /var/run/secrets/atomix }
            - { name: source, mountPath: /app/example }
      volumes:
        - { name: atomix, secret: { secretName: demo-client } }
        - { name: source, configMap: { name: workers } }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: producer
spec:
  template:
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: producer
          image: atomix-ts
          command: [node, /app/example/producer.mjs]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: atomix, mountPath: /var/run/secrets/atomix }
            - { name: source, mountPath: /app/example }
      volumes:
        - { name: atomix, secret: { secretName: demo-client } }
        - { name: source, configMap: { name: workers } }
