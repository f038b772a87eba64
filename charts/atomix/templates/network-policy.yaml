{{- if (.Values.networkPolicy).enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "atomix.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "atomix.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "atomix.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 9090 }]
  egress:
    # DNS. OpenShift's listens on 5353.
    - ports: [{ port: 53, protocol: UDP }, { port: 53 }, { port: 5353, protocol: UDP }, { port: 5353 }]
    - ports:
        {{- range .Values.networkPolicy.apiServerPorts | default (list 443 6443) }}
        - port: {{ . }}
        {{- end }}
    # The admin and fault ports.
    - to:
        - namespaceSelector: {}
          podSelector:
            matchLabels: { app.kubernetes.io/name: atomix }
      ports: [{ port: 5679 }, { port: 5681 }]
    - to:
        - namespaceSelector: {}
          podSelector:
            matchLabels: { app.kubernetes.io/name: atomix-workload }
      ports: [{ port: 5682 }]
{{- end }}
