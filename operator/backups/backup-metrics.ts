import { Gauge, type Registry } from 'prom-client';
import type { BackupStatus } from '../../protocol/resources/backup.js';
import { backedUpClusterOf, type BackupResource, restorable } from './backup-resources.js';

/** The gauges describe each cluster's latest verified backup. They come from the resources, so they survive a restart. */
export function addBackupMetrics(registry: Registry, backups: () => Iterable<BackupResource>): void {
  const addGauge = (name: string, help: string, read: (status: Required<BackupStatus>) => number): void => {
    new Gauge({
      name: `atomix_backup_${name}`,
      help,
      labelNames: ['resource_namespace', 'atomix_cluster'],
      registers: [registry],
      collect(): void {
        this.reset();
        // Of the backups of one cluster, the latest comes last and so stays in the map.
        const oldestFirst = restorable([...backups()]).toReversed();
        const latest = new Map(oldestFirst.map((backup) => [backedUpClusterOf(backup), backup]));
        for (const { metadata, spec, status } of latest.values()) {
          const labels = { resource_namespace: metadata.namespace, atomix_cluster: spec.cluster };
          this.set(labels, read(status as Required<BackupStatus>));
        }
      },
    });
  };
  addGauge(
    'timestamp_seconds',
    "When a cluster's latest verified backup began.",
    ({ startedAt }) => Date.parse(startedAt) / 1_000,
  );
  addGauge(
    'size_bytes',
    "The stored size of a cluster's latest verified backup.",
    ({ sizeBytes }) => sizeBytes,
  );
  addGauge(
    'duration_seconds',
    "How long it took to write and verify a cluster's latest verified backup.",
    ({ startedAt, completedAt }) => (Date.parse(completedAt) - Date.parse(startedAt)) / 1_000,
  );
}
