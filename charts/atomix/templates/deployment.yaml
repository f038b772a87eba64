apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "atomix.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "atomix.labels" . | nindent 4 }}
  annotations:
    ignore-check.kube-linter.io/unset-cpu-requirements: A CPU limit could delay the renewal of the Lease.
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "atomix.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "atomix.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "atomix.name" . }}
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- with .Values.affinity }}
      affinity: {{ toJson . }}
      {{- else }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "atomix.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: operator
          image: {{ include "atomix.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --namespace={{ .Release.Namespace }}
            - {{ printf "--node-image=%s" (.Values.nodeImage | default (include "atomix.image" .)) | quote }}
            - {{ printf "--operator-image=%s" (include "atomix.image" .) | quote }}
            {{- range .Values.watchNamespaces }}
            - --watch-namespace={{ . }}
            {{- end }}
            {{- with .Values.clusterDomain }}
            - --cluster-domain={{ . }}
            {{- end }}
            - '--listen-host=::'
            - --log-level={{ .Values.logLevel }}
          ports:
            - name: metrics
              containerPort: 9090
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
