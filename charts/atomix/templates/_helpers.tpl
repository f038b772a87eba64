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
