# For `promtool test rules`. In each, the cluster "bad" must alert, and the cluster "good" must not.
rule_files: [../../charts/atomix/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: atomix_operator_is_leader, values: 1x300 }
      - {
          series: 'atomix_partition_is_leader{namespace="n",atomix_cluster="bad",partition="0",pod="a"}',
          values: 1 1 0x5,
        }
      - {
          series: 'atomix_partition_is_leader{namespace="n",atomix_cluster="good",partition="0",pod="b"}',
          values: 1 1 0x5,
        }
      - {
          series: 'atomix_partition_is_leader{namespace="n",atomix_cluster="good",partition="0",pod="c"}',
          values: 0 0 0 1x4,
        }
      - { series: 'up{namespace="n",atomix_cluster="bad",pod="a"}', values: 1 1 0x5 }
      - { series: 'up{namespace="n",atomix_cluster="good",pod="b"}', values: 0x7 }
      - { series: 'up{namespace="n",atomix_cluster="good",pod="c"}', values: 1x7 }
      - { series: 'up{namespace="n",job="other"}', values: 0x7 }
      - { series: 'atomix_partition_disk_failing{namespace="n",atomix_cluster="bad",pod="a"}', values: 0 1x6 }
      - {
          series: 'atomix_partition_disk_failing{namespace="n",atomix_cluster="good",pod="b"}',
          values: 0 0 0 1 0x3,
        }
    promql_expr_test:
      - expr: count by (alertname, atomix_cluster) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="AtomixNoLeader",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixDown",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixDiskFailing",atomix_cluster="bad"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: atomix_operator_is_leader, values: 1x300 }
      - { series: 'atomix_partition_spare_voters{atomix_cluster="bad",partition="0"}', values: 0x30 }
      - { series: 'atomix_partition_voters{atomix_cluster="bad",partition="0"}', values: 3x30 }
      - { series: 'atomix_partition_spare_voters{atomix_cluster="good",partition="0"}', values: 1x27 0 0 0 }
      - { series: 'atomix_partition_voters{atomix_cluster="good",partition="0"}', values: 3x30 }
      - { series: 'atomix_partition_spare_voters{atomix_cluster="good",partition="1"}', values: 0x30 }
      - { series: 'atomix_partition_voters{atomix_cluster="good",partition="1"}', values: 1x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="bad",le="0.25"}', values: 0+90x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="bad",le="1"}', values: 0+100x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="bad",le="+Inf"}', values: 0+100x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="good",le="0.25"}', values: 0+999x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="good",le="1"}', values: 0+1000x30 }
      - { series: 'atomix_log_sync_seconds_bucket{atomix_cluster="good",le="+Inf"}', values: 0+1000x30 }
      - { series: 'atomix_node_stored_bytes{atomix_cluster="bad"}', values: 81x30 }
      - { series: 'atomix_node_quota_bytes{atomix_cluster="bad"}', values: 100x30 }
      - { series: 'atomix_node_stored_bytes{atomix_cluster="good"}', values: 79x30 }
      - { series: 'atomix_node_quota_bytes{atomix_cluster="good"}', values: 100x30 }
      - { series: 'atomix_certificate_start_timestamp_seconds{atomix_cluster="bad"}', values: -90000x30 }
      - { series: 'atomix_certificate_expiry_timestamp_seconds{atomix_cluster="bad"}', values: 9000x30 }
      - { series: 'atomix_certificate_start_timestamp_seconds{atomix_cluster="good"}', values: -60000x30 }
      - { series: 'atomix_certificate_expiry_timestamp_seconds{atomix_cluster="good"}', values: 30000x30 }
      - { series: 'atomix_operator_reconcile_errors_total{kind="bad"}', values: 0+1x30 }
      - { series: 'atomix_operator_reconcile_errors_total{kind="good"}', values: 0x24 1x5 }
    promql_expr_test:
      - expr: count by (alertname, atomix_cluster, kind) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="AtomixQuorumAtRisk",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixSlowSync",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixQuotaNear",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixCertificateExpiring",atomix_cluster="bad"}', value: 1 }
          - { labels: '{alertname="AtomixReconcileErrors",kind="bad"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: atomix_operator_is_leader, values: 1x300 }
      - { series: 'atomix_partition_diverged{atomix_cluster="stopped",partition="0"}', values: 1x90 }
      - { series: 'atomix_partition_diverged{atomix_cluster="rebuilt",partition="0"}', values: 0x90 }
      - {
          series: 'atomix_partition_rebuild_timestamp_seconds{atomix_cluster="rebuilt",partition="0"}',
          values: 3000x90,
        }
      - { series: 'atomix_partition_diverged{atomix_cluster="good",partition="0"}', values: 0x90 }
      - {
          series: 'atomix_partition_rebuild_timestamp_seconds{atomix_cluster="good",partition="0"}',
          values: 0x90,
        }
      - {
          series: 'atomix_partition_rebuild_timestamp_seconds{atomix_cluster="good",partition="1"}',
          values: 60x90,
        }
    promql_expr_test:
      - expr: count by (alertname, atomix_cluster) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - { labels: '{alertname="AtomixReplicasDiffer",atomix_cluster="stopped"}', value: 1 }
          - { labels: '{alertname="AtomixReplicasDiffer",atomix_cluster="rebuilt"}', value: 1 }

  # The cluster "bad" has no pod that runs, so only the operator knows of it. Its reason changes on the way.
  - interval: 1m
    input_series:
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="bad",type="Available",reason="NotReconciled"}'
        values: 0 0 stale
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="bad",type="Available",reason="NoLeader"}'
        values: _ _ 0x20
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="good",type="Available",reason="HasLeaders"}'
        values: 1x20
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="good",type="Spread",reason="SharedZone"}'
        values: 0x20
      - { series: 'atomix_operator_watch_failing{kind="Pod",resource_namespace="bad"}', values: 1x20 }
      - { series: 'atomix_operator_watch_failing{kind="Pod",resource_namespace="good"}', values: 1 1 0x18 }
      - { series: 'atomix_operator_is_leader{pod="a"}', values: 1x9 stale }
      - { series: 'atomix_operator_is_leader{pod="b"}', values: 0x20 }
    promql_expr_test:
      - expr: count by (alertname, namespace, atomix_cluster) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="AtomixClusterUnavailable",namespace="n",atomix_cluster="bad"}', value: 1 }
      - expr: count by (alertname, resource_namespace) (ALERTS{alertstate="firing",severity="warning"})
        eval_time: 9m
        exp_samples:
          - { labels: '{alertname="AtomixWatchFailing",resource_namespace="bad"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing",resource_namespace=""})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="AtomixOperatorAbsent"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: atomix_operator_is_leader, values: 1x9 }
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="failed",type="BackedUp",reason="BackupFailed"}'
        values: 0x9
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="old",type="BackedUp",reason="BackupTooOld"}'
        values: 0x9
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="new",type="BackedUp",reason="NoBackupYet"}'
        values: 0x9
      - series: 'atomix_resource_condition{kind="AtomixCluster",resource_namespace="n",name="good",type="BackedUp",reason="Verified"}'
        values: 1x9
      - series: 'atomix_resource_condition{kind="AtomixBackupSchedule",resource_namespace="typo",name="nightly",type="Ready",reason="ClusterNotFound"}'
        values: 0x9
    promql_expr_test:
      - expr: count by (alertname, namespace, atomix_cluster) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="AtomixBackupFailed",namespace="typo"}', value: 1 }
          - { labels: '{alertname="AtomixBackupFailed",namespace="n",atomix_cluster="failed"}', value: 1 }
          - { labels: '{alertname="AtomixBackupTooOld",namespace="n",atomix_cluster="old"}', value: 1 }
