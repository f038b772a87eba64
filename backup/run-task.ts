// The work of a backup pod. Each task is safe to run again after a kill at any point.
import { randomBytes } from 'node:crypto';
import type { ClientCore } from '../client/client-core.js';
import type { BackupReport, BackupTask } from './backup-task.js';
import { restoreBackup } from './restore-backup.js';
import { readRestoreProgress } from './restore-steps.js';
import type { StoredBackup, StoredBackups } from './stored-backups.js';
import { formatOfBackup, type TransferOptions } from './take-backup.js';

export interface TaskContext {
  readonly backups: StoredBackups;
  readonly withCluster: <Result>(work: (core: ClientCore) => Promise<Result>) => Promise<Result>;
  readonly options: TransferOptions;
}

/** Returns undefined if the task took and restored no backup. */
export async function runTask(task: BackupTask, context: TaskContext): Promise<BackupReport | undefined> {
  if (task.kind === 'remove') return void (await context.backups.removeAll(task.prefix));
  if (task.kind === 'cleanup') return void (await findVerifiedOrRemove(context.backups, task.prefix));
  const backup = await (task.kind === 'take' ? take(task, context) : bootstrap(task.backup, context));
  if (backup === null) return undefined;
  const { startedAt, verifiedAt, primitives, flows } = backup.record ?? {};
  const location = context.backups.store.locationOf(backup.name);
  return { location, sizeBytes: backup.bytes, startedAt, verifiedAt, primitives, flows };
}

/** Returns the backup that an earlier pod has verified. If there is none, it removes what the earlier pods have left. */
async function findVerifiedOrRemove(
  backups: StoredBackups,
  prefix: string,
): Promise<StoredBackup | undefined> {
  const verified = (await backups.list(prefix)).findLast(({ record }) => record);
  if (verified === undefined) await backups.removeAll(prefix);
  return verified;
}

async function take(
  { prefix, resource }: { prefix: string; resource: string },
  { backups, withCluster, options }: TaskContext,
): Promise<StoredBackup> {
  const verified = await findVerifiedOrRemove(backups, prefix);
  if (verified) return verified;
  // A pod on a host that is cut off may still be running, so each pod writes under a name of its own.
  const name = backups.fileNameOf(prefix + randomBytes(2).toString('hex'));
  return withCluster(async (core) => {
    if ((await formatOfBackup(core, options)) === 1)
      throw new Error(
        'release 0.1.0 gives no digests, so its backups cannot be verified. Upgrade every node.',
      );
    return backups.save(core, { name, resource }, options);
  });
}

async function bootstrap(
  wanted: string | undefined,
  { backups, withCluster, options }: TaskContext,
): Promise<StoredBackup | null> {
  const stored = await backups.list();
  return withCluster(async (core) => {
    const restoreIds = async (): Promise<string[]> =>
      (await readRestoreProgress(core, options)).flatMap(({ restoreId }) => restoreId || []);
    const underWay = await restoreIds();
    if (underWay.length === 0) return null;
    // A later backup may have arrived since an earlier pod began to load the one that was then the latest.
    const begun = stored.find(({ record }) => record && underWay.includes(record.checksum));
    const backup = wanted === undefined && begun ? begun : backups.choose(stored, wanted);
    const checked = await backups.check(backup, options.onProgress);
    // Another pod may have finished during the check, and the cluster may have served clients since.
    if ((await restoreIds()).length === 0) return null;
    await restoreBackup(core, checked, options);
    return backup;
  });
}
