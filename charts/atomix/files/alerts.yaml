# Prometheus rules. They need the labels namespace and atomix_cluster, which the chart's PodMonitor adds.
groups:
  - name: atomix
    rules:
      - alert: AtomixNoLeader
        expr: max by (namespace, atomix_cluster, partition) (atomix_partition_is_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.namespace }}/{{ $labels.atomix_cluster }} has no leader, and serves nothing.
          runbook: docs/runbook.md#atomixnoleader
      - alert: AtomixDown
        expr: max by (namespace, atomix_cluster) (up{atomix_cluster!=""}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No node of {{ $labels.namespace }}/{{ $labels.atomix_cluster }} answers.
          runbook: docs/runbook.md#atomixdown
      - alert: AtomixQuorumAtRisk
        expr: max by (namespace, atomix_cluster, partition) (atomix_partition_spare_voters <= 0 and atomix_partition_voters >= 3)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.namespace }}/{{ $labels.atomix_cluster }} stops if it loses one more member.
          runbook: docs/runbook.md#atomixquorumatrisk
      - alert: AtomixReplicasDiffer
        expr: >-
          max by (namespace, atomix_cluster, partition) (
            atomix_partition_diverged == 1
            or (atomix_partition_rebuild_timestamp_seconds > 0 and time() - atomix_partition_rebuild_timestamp_seconds < 3600)
          )
        labels: { severity: critical }
        annotations:
          summary: Replicas of partition {{ $labels.partition }} of {{ $labels.namespace }}/{{ $labels.atomix_cluster }} differ, or did within the last hour.
          runbook: docs/runbook.md#atomixreplicasdiffer
      - alert: AtomixSlowSync
        expr: histogram_quantile(0.99, sum by (namespace, atomix_cluster, pod, le) (rate(atomix_log_sync_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The disk of {{ $labels.namespace }}/{{ $labels.pod }} takes over 250 ms for one sync in a hundred.
          runbook: docs/runbook.md#atomixslowsync
      - alert: AtomixDiskFailing
        expr: max by (namespace, atomix_cluster, pod) (atomix_partition_disk_failing) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.pod }} cannot write to its volume.'
          runbook: docs/runbook.md#atomixdiskfailing
      - alert: AtomixQuotaNear
        expr: max by (namespace, atomix_cluster) (atomix_node_stored_bytes / atomix_node_quota_bytes) >= 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.atomix_cluster }} has used {{ $value | humanizePercentage }} of its quota.'
          runbook: docs/runbook.md#atomixquotanear
      - alert: AtomixCertificateExpiring
        expr: >-
          min by (namespace, atomix_cluster) (
            (atomix_certificate_expiry_timestamp_seconds - time())
            / (atomix_certificate_expiry_timestamp_seconds - atomix_certificate_start_timestamp_seconds)
          ) < 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A certificate of {{ $labels.namespace }}/{{ $labels.atomix_cluster }} is in the last tenth of its life.
          runbook: docs/runbook.md#atomixcertificateexpiring
      - alert: AtomixReconcileErrors
        expr: sum by (kind) (rate(atomix_operator_reconcile_errors_total[10m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The operator's passes over {{ $labels.kind }} resources keep failing.
          runbook: docs/runbook.md#atomixreconcileerrors
      - alert: AtomixClusterUnavailable
        expr: >-
          label_replace(label_replace(
            max by (resource_namespace, name) (atomix_resource_condition{kind="AtomixCluster",type="Available"}) == 0,
          "namespace", "$1", "resource_namespace", "(.*)"), "atomix_cluster", "$1", "name", "(.*)")
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.namespace }}/{{ $labels.atomix_cluster }} is not Available.'
          runbook: docs/runbook.md#atomixclusterunavailable
      - alert: AtomixOperatorAbsent
        expr: absent(atomix_operator_is_leader == 1)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No operator holds the Lease, so no cluster is repaired and no certificate is renewed.
          runbook: docs/runbook.md#atomixoperatorabsent
      - alert: AtomixWatchFailing
        expr: max by (resource_namespace) (atomix_operator_watch_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The operator cannot watch some resources in {{ or $labels.resource_namespace "any namespace" }}.
          runbook: docs/runbook.md#atomixwatchfailing
      - alert: AtomixBackupFailed
        expr: >-
          label_replace(label_replace(
            max by (resource_namespace, name) (atomix_resource_condition{kind="AtomixCluster",type="BackedUp",reason="BackupFailed"}) == 0,
          "namespace", "$1", "resource_namespace", "(.*)"), "atomix_cluster", "$1", "name", "(.*)")
          or label_replace(
            max by (resource_namespace, name) (atomix_resource_condition{kind="AtomixBackupSchedule",type="Ready",reason="ClusterNotFound"}) == 0,
          "namespace", "$1", "resource_namespace", "(.*)")
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Backups of {{ $labels.namespace }}/{{ $labels.name }} are failing.
          runbook: docs/runbook.md#atomixbackupfailed
      - alert: AtomixBackupTooOld
        expr: >-
          label_replace(label_replace(
            max by (resource_namespace, name) (atomix_resource_condition{kind="AtomixCluster",type="BackedUp",reason="BackupTooOld"}) == 0,
          "namespace", "$1", "resource_namespace", "(.*)"), "atomix_cluster", "$1", "name", "(.*)")
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Two scheduled times have passed since the last verified backup of {{ $labels.namespace }}/{{ $labels.atomix_cluster }}.
          runbook: docs/runbook.md#atomixbackuptooold
