{{- $plurals := list }}
{{- range $path, $_ := .Files.Glob "crds/*.yaml" }}
{{- $plurals = append $plurals (base $path | trimSuffix ".yaml") }}
{{- end -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "atomix.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "atomix.labels" . | nindent 4 }}
---
# It can delete nothing but pods: Kubernetes removes a cluster's objects through their owner references.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "atomix.name" . }}
  labels: {{- include "atomix.labels" . | nindent 4 }}
rules:
  - apiGroups: [atomix.io]
    resources: {{ toJson $plurals }}
    # patch is for finalizers.
    verbs: [get, list, watch, patch]
  - apiGroups: [atomix.io]
    resources:
      {{- range $plurals }}
      - {{ . }}/status
      {{- end }}
    verbs: [patch]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, create, patch]
  - apiGroups: ['']
    resources: [services, secrets]
    verbs: [get, create, patch]
  # list is to say why a pod is not running. The rest is for a ChaosExperiment's workload and its pod kills.
  - apiGroups: ['']
    resources: [pods]
    verbs: [list, get, create, delete]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "atomix.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "atomix.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [atomix-operator]
    verbs: [get, patch]
{{- range $role := list "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}Binding
metadata:
  name: {{ include "atomix.name" $ }}
  {{- if eq $role "Role" }}
  namespace: {{ $.Release.Namespace }}
  {{- end }}
  labels: {{- include "atomix.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $role }}
  name: {{ include "atomix.name" $ }}
subjects:
  - kind: ServiceAccount
    name: {{ include "atomix.name" $ }}
    namespace: {{ $.Release.Namespace }}
{{- end }}
