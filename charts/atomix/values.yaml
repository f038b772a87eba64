image:
  # No image is published. Build one, push it, and name it here. It is also the nodes' default image.
  repository: ''
  # Default: the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent

# For clusters that name no image. Default: the one above, so that an upgrade of the chart rolls their pods.
nodeImage: ''

# The only namespaces that the operator serves, and has rights in. They must exist. Default: all.
watchNamespaces: []

# With watchNamespaces, the chart creates no ClusterRole unless this is true. One ClusterRole lets the operator read
# hosts, to see that one is down. The others add the resources to the roles view, edit and admin.
clusterRolesWhenConfined: false

# The DNS suffix after .svc, for the nodes' certificates.
clusterDomain: cluster.local

# A NetworkPolicy for the operator's pods. A cluster's comes from its spec.networkPolicy.
networkPolicy:
  enabled: false
  # Those of the API server's Service and of its endpoints.
  apiServerPorts: [443, 6443]

# The first two need the CRDs of the Prometheus operator.
monitoring:
  podMonitor: false
  rules: false
  # A ConfigMap for Grafana's sidecar.
  dashboard: false
  # For all three, such as the one that your Prometheus selects by.
  labels: {}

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
