{{- define "atomix.name" -}}
{{ .Release.Name | trunc 54 | trimSuffix "-" }}-operator
{{- end }}

{{- define "atomix.selector" -}}
app.kubernetes.io/name: atomix-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "atomix.labels" -}}
{{ include "atomix.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "atomix.image" -}}
{{- $missing := "no image is published. Build and push one, then add --set image.repository=YOUR/REPOSITORY" -}}
{{ required $missing .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{/* Takes the root context, the role's kind, its name, and its namespace or "". */}}
{{- define "atomix.binding" -}}
{{- $root := index . 0 -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ index . 1 }}Binding
metadata:
  name: {{ index . 2 }}
  {{- with index . 3 }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "atomix.labels" $root | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ index . 1 }}
  name: {{ index . 2 }}
subjects:
  - kind: ServiceAccount
    name: {{ include "atomix.name" $root }}
    namespace: {{ $root.Release.Namespace }}
{{- end }}
