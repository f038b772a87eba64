import { keyOf, type LiveObject, type ResourceType } from '../../kube/objects.js';
import { backupAnnotations } from '../../protocol/resources/annotations.js';
import {
  backupKind,
  backupScheduleKind,
  type BackupSpec,
  type BackupStatus,
  type ScheduleSpec,
  type ScheduleStatus,
} from '../../protocol/resources/backup.js';
import { apiVersion } from '../../protocol/resources/common.js';

export type BackupResource = LiveObject<BackupSpec, BackupStatus>;
export type ScheduleResource = LiveObject<ScheduleSpec, ScheduleStatus>;

export const backupType: ResourceType = { apiVersion, kind: backupKind.kind, plural: backupKind.plural };
export const scheduleType: ResourceType = {
  apiVersion,
  kind: backupScheduleKind.kind,
  plural: backupScheduleKind.plural,
};

/** The key of the cluster that a backup or a schedule is for. */
export function backedUpClusterOf({ metadata, spec }: BackupResource | ScheduleResource): string {
  return keyOf({ namespace: metadata.namespace, name: spec.cluster });
}

export function isFinished({ status }: BackupResource): boolean {
  return status?.phase === 'Verified' || status?.phase === 'Failed';
}

export function isBeingPruned({ metadata }: BackupResource): boolean {
  return metadata.annotations?.[backupAnnotations.prune] === 'true';
}

export function startedAtMsOf({ metadata, status }: BackupResource): number {
  return Date.parse(status?.startedAt ?? metadata.creationTimestamp);
}

export function latestFirst(backups: readonly BackupResource[]): BackupResource[] {
  return backups.toSorted((a, b) => startedAtMsOf(b) - startedAtMsOf(a));
}

/** The verified backups that are not being pruned, the latest first. */
export function restorable(backups: readonly BackupResource[]): BackupResource[] {
  return latestFirst(
    backups.filter((backup) => backup.status?.phase === 'Verified' && !isBeingPruned(backup)),
  );
}

export function isOwnedBy(backup: BackupResource, schedule: ScheduleResource): boolean {
  return backup.metadata.ownerReferences?.some(({ uid }) => uid === schedule.metadata.uid) ?? false;
}
