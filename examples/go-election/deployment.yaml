apiVersion: apps/v1
kind: Deployment
metadata:
  name: go-scheduler
spec:
  replicas: 2
  selector:
    matchLabels: { app: go-scheduler }
  template:
    metadata:
      labels: { app: go-scheduler }
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: atomix-gateway
          image: atomix-ts
          args: [gateway]
          # This makes it a native sidecar, which starts before the application and stops after it.
          restartPolicy: Always
          resources:
            requests: { cpu: 50m, memory: 192Mi }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: atomix, mountPath: /var/run/secrets/atomix }
      containers:
        - name: scheduler
          image: go-election
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
      volumes:
        - { name: atomix, secret: { secretName: demo-client } }
