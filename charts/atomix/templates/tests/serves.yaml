{{- $name := printf "%s-test" (.Release.Name | replace "." "-" | trunc 40 | trimSuffix "-") | printf "helm-%s" }}
{{- $namespace := first (append .Values.watchNamespaces .Release.Namespace) }}
apiVersion: atomix.io/v1alpha1
kind: AtomixCluster
metadata:
  name: {{ $name }}
  namespace: {{ $namespace }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-weight: '-1'
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  replicas: 1
  partitions: 1
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  storage: { deletionPolicy: Delete }
  podTemplate:
    imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
---
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}-client
  namespace: {{ $namespace }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
  securityContext:
    runAsNonRoot: true
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: client
      image: {{ include "atomix.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args: [counter, increment, helm-test, --timeout=3m]
      volumeMounts:
        - { name: secret, mountPath: /var/run/secrets/atomix, readOnly: true }
      resources:
        requests: { cpu: 50m, memory: 128Mi }
        limits: { cpu: '1', memory: 256Mi }
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
  volumes:
    - name: secret
      secret:
        secretName: {{ $name }}-client
