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
{{- range $namespace := .Values.watchNamespaces | default (list "") }}
{{- $kind := ternary "ClusterRole" "Role" (eq $namespace "") }}
---
# It can delete nothing but pods: Kubernetes removes a cluster's objects through their owner references.
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "atomix.name" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "atomix.labels" $ | nindent 4 }}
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
  - apiGroups: ['']
    resources: [persistentvolumeclaims]
    verbs: [list, patch]
  # delete is for rolling changes and pod kills, and create for a ChaosExperiment's workload.
  - apiGroups: ['']
    resources: [pods]
    verbs: [list, get, create, delete]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
{{ include "atomix.binding" (list $ $kind (include "atomix.name" $) $namespace) }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "atomix.name" . }}-lease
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
---
{{ include "atomix.binding" (list $ "Role" (printf "%s-lease" (include "atomix.name" $)) .Release.Namespace) }}
