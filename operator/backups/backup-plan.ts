// Decides the next step of an AtomixBackup that has not finished. This file does no I/O.
import type { BackupReport } from '../../backup/backup-task.js';
import { formatBytes } from '../../base/byte-size.js';
import { formatRoughDuration } from '../../base/duration.js';
import type { ClusterResource } from '../../kube/cluster-names.js';
import { parseDuration } from '../../protocol/checks.js';
import type { BackupStatus } from '../../protocol/resources/backup.js';
import {
  type DesiredCondition,
  falseCondition,
  savedCondition,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import type { BackupResource } from './backup-resources.js';
import type { TaskState } from './task-pod.js';

const attemptsMax = 3;
const retryDelayMs = 10_000;

export interface BackupStep {
  readonly fields: BackupStatus;
  readonly ready: DesiredCondition;
  /** The pod is started before the status is written, and deleted after. A failed pod stays, for its log. */
  readonly pod?: 'start' | 'delete';
}

export interface ObservedBackup {
  /** The state of the current attempt's pod. */
  readonly task: TaskState;
  readonly cluster: ClusterResource | undefined;
  readonly nowMs: number;
}

export function planBackup(backup: BackupResource, { task, cluster, nowMs }: ObservedBackup): BackupStep {
  const { metadata, spec, status: fields = { phase: 'Pending' } } = backup;
  const fail = (message: string, changes?: Partial<BackupStatus>): BackupStep => {
    const completedAt = new Date(nowMs).toISOString();
    const needsCleanUp = fields.phase === 'Running' || task.kind !== 'absent' || undefined;
    return {
      fields: { ...fields, ...changes, phase: 'Failed', completedAt, needsCleanUp },
      ready: falseCondition('Failed', message),
    };
  };
  if (task.kind === 'succeeded' && task.report) return verified(task.report, fields);
  if (nowMs > Date.parse(metadata.creationTimestamp) + parseDuration(spec.timeout)) {
    const lastState = savedCondition(backup, 'Ready')?.message ?? '';
    return {
      ...fail(`The backup was not verified within ${spec.timeout}. ${lastState}`.trim()),
      pod: 'delete',
    };
  }
  const running = { ...fields, phase: 'Running' } as const;
  if (task.kind === 'failed') {
    const failure = { failedAttempts: (fields.failedAttempts ?? 0) + 1, lastError: task.message };
    if (failure.failedAttempts >= attemptsMax)
      return fail(`${attemptsMax} attempts failed. The last: ${task.message}`, failure);
    const ready = falseCondition('Retrying', `An attempt failed: ${task.message}`);
    // Counting the failure is what moves on to the next pod.
    return { fields: nowMs < task.endedAtMs + retryDelayMs ? running : { ...running, ...failure }, ready };
  }
  if (task.kind === 'running') return { fields: running, ready: waitingCondition('Running', task.message) };
  if (cluster === undefined) {
    const message = `There is no AtomixCluster ${spec.cluster} in this namespace. Create it.`;
    return { fields, ready: waitingCondition('ClusterNotFound', message) };
  }
  if (!savedCondition(cluster, 'Available')?.holds)
    return {
      fields,
      ready: waitingCondition(
        'ClusterUnavailable',
        `Waiting for the AtomixCluster ${spec.cluster} to serve.`,
      ),
    };
  return { fields: running, ready: waitingCondition('Running', 'A pod is starting.'), pod: 'start' };
}

function verified({ verifiedAt = '', ...report }: BackupReport, before: BackupStatus): BackupStep {
  const duration = formatRoughDuration(Date.parse(verifiedAt) - Date.parse(report.startedAt ?? ''));
  return {
    fields: {
      ...before,
      ...report,
      phase: 'Verified',
      size: formatBytes(report.sizeBytes),
      completedAt: verifiedAt,
      duration,
    },
    ready: trueCondition(
      'Verified',
      'The backup was read back and loaded, and has the digests that the cluster gave.',
    ),
    pod: 'delete',
  };
}
