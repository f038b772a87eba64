image:
  # No image is published. Build one, push it, and name it here. It is also the nodes' default image.
  repository: ''
  # Default: the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent

# For the operator's pods. A cluster's pods take theirs from its spec.podTemplate.
imagePullSecrets: []

# One acts at a time. The others wait for its Lease.
replicas: 1

# info, warn or error.
logLevel: info

resources:
  requests:
    cpu: 50m
    memory: 128Mi
  limits:
    memory: 512Mi

podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
