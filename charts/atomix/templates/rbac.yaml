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
  # A schedule creates backups and prunes them.
  - apiGroups: [atomix.io]
    resources: [atomixbackups]
    verbs: [create, delete]
  # delete is for a change of the claim template, and leaves the pods running.
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch]
  - apiGroups: ['']
    resources: [services, secrets]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [cert-manager.io]
    resources: [certificates]
    verbs: [get, create, patch, delete]
  # delete is for replaceLostMembersAfter.
  - apiGroups: ['']
    resources: [persistentvolumeclaims]
    verbs: [list, watch, patch, delete]
  # delete is for rolling changes and pod kills, and create for backups and for a ChaosExperiment's workload.
  - apiGroups: ['']
    resources: [pods]
    verbs: [get, list, watch, create, delete]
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
{{- if or (not .Values.watchNamespaces) .Values.clusterRolesWhenConfined }}
{{- $prefix := printf "%s-%s" .Release.Namespace (include "atomix.name" .) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $prefix }}-hosts
  labels: {{- include "atomix.labels" . | nindent 4 }}
rules:
  - apiGroups: ['']
    resources: [nodes, persistentvolumes]
    verbs: [get]
---
{{ include "atomix.binding" (list $ "ClusterRole" (printf "%s-hosts" $prefix) "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $prefix }}-view
  labels: {{- include "atomix.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [atomix.io]
    resources: {{ toJson $plurals }}
    verbs: [get, list, watch]
---
# The role edit includes view, and the role admin includes edit.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $prefix }}-edit
  labels: {{- include "atomix.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [atomix.io]
    resources: {{ toJson $plurals }}
    verbs: [create, update, patch, delete, deletecollection]
  - apiGroups: [atomix.io]
    resources: [atomixclusters/scale]
    verbs: [get, update, patch]
{{- end }}
