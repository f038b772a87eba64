import { randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { type BackupTask, taskPaths, type TaskResult } from '../backup/backup-task.js';
import { verifyBackup } from '../backup/check-backup.js';
import { restoreBackup } from '../backup/restore-backup.js';
import { abortRestore } from '../backup/restore-steps.js';
import { runTask, type TaskContext } from '../backup/run-task.js';
import { takeBackup, type TransferOptions, type WriteBackup } from '../backup/take-backup.js';
import { formatBytes } from '../base/byte-size.js';
import { messageOf } from '../base/errors.js';
import type { ClientCore } from '../client/client-core.js';
import { connectCore } from '../client/connect.js';
import type { BackupSummary } from '../protocol/messages.js';
import { type BackupLocation, openLocation, type StoreFlags } from './backup-location.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { formatTable } from './format.js';
import { stopSignal } from './lifecycle.js';

const stepTimeoutMs = 60_000;
const progressIntervalMs = 1_000;
/** Kubernetes cuts a termination message off at 4,096 bytes, and a UTF-16 code unit can take three. */
const taskErrorLengthMax = 1_200;

export interface BackupFlags extends EndpointFlags, StoreFlags {
  readonly list?: true;
}

export async function backup(location: string, flags: BackupFlags): Promise<void> {
  const options = transferOptions();
  const opened = await openLocation(location, flags, options.signal);
  if (flags.list) return printBackups(opened);
  const { backups, isLocal } = opened;
  if (isLocal && opened.name !== '' && flags.keyFile === undefined) {
    const write: WriteBackup = (bytes) => backups.store.write(opened.name, bytes);
    const { summary, bytes } = await withAdminClient(flags, options, (core) =>
      takeBackup(core, write, options),
    );
    return console.log(`Wrote ${formatContents(summary)} to ${location} (${formatBytes(bytes)}).`);
  }
  if (isLocal && opened.name === '') await mkdir(location, { recursive: true });
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const name = opened.name || backups.fileNameOf(`${time}-${randomBytes(2).toString('hex')}`);
  const { summary, bytes, record } = await withAdminClient(flags, options, (core) =>
    backups.save(core, { name }, options),
  );
  console.log(
    `Wrote ${formatContents(summary)} to ${backups.store.locationOf(name)} (${formatBytes(bytes)}).`,
  );
  console.log(formatProof(record !== undefined));
}

export interface RestoreFlags extends BackupFlags {
  readonly check?: true;
  readonly abort?: true;
}

export async function restore(location: string | undefined, flags: RestoreFlags): Promise<void> {
  const options = transferOptions();
  if (flags.abort) {
    const wasInProgress = await withAdminClient(flags, options, (core) => abortRestore(core, options));
    return console.log(
      wasInProgress ? 'Aborted. The cluster is empty, and serves again.' : 'No restore is under way.',
    );
  }
  if (location === undefined) throw new Error("restore needs a backup's file or URL.");
  const opened = await openLocation(location, flags, options.signal);
  if (flags.list) return printBackups(opened);
  const { backups, name } = opened;
  const chosen = name === '' ? backups.choose(await backups.list()) : { name };
  if (name === '') console.error(`The latest verified backup is ${backups.store.locationOf(chosen.name)}.`);
  if (flags.check) {
    const { source, summary, isVerified } = await verifyBackup(
      backups.sourceOf(chosen.name),
      options.onProgress,
    );
    return console.log(
      `${source.location} is whole. It has ${formatOrigin(summary)}.\n${formatProof(isVerified)}`,
    );
  }
  const checked = await backups.check(chosen, options.onProgress);
  await withAdminClient(flags, options, (core) => restoreBackup(core, checked, options));
  console.log(`Restored ${formatOrigin(checked.summary)}.`);
}

/** The hidden command that the operator runs in a pod. */
export async function backupTask(flags: { task: string }): Promise<void> {
  const task = JSON.parse(flags.task) as BackupTask;
  const options = transferOptions();
  const leave = (result: TaskResult): Promise<void> => writeFile(taskPaths.result, JSON.stringify(result));
  try {
    const { backups } = await openStoreOf(task, options.signal);
    const withCluster: TaskContext['withCluster'] = (work) => withAdminClient({}, options, work);
    const report = await runTask(task, { backups, withCluster, options });
    await leave({ report });
    console.log(`Done. Peak memory: ${formatBytes(process.resourceUsage().maxRSS * 1024)}.`);
  } catch (error) {
    const message = options.signal.aborted ? 'the pod was stopped.' : messageOf(error);
    await leave({ error: message.slice(0, taskErrorLengthMax) });
    throw error;
  }
}

async function openStoreOf({ kind, store }: BackupTask, signal: AbortSignal): Promise<BackupLocation> {
  const { s3, volumeClaim, encryptionKeySecretName } = store;
  const segments = s3 ? [`s3://${s3.bucket}`, s3.prefix] : [taskPaths.claim, volumeClaim?.path];
  const location = segments.filter(Boolean).join('/').replace(/\/?$/, '/');
  if (volumeClaim && kind !== 'bootstrap') await mkdir(location, { recursive: true });
  const flags = {
    keyFile: encryptionKeySecretName && taskPaths.keyFile,
    s3Endpoint: s3?.endpoint,
    s3Region: s3?.region,
    s3CaFile: s3?.caSecretName && taskPaths.caFile,
    s3VirtualHosted: s3?.virtualHosted,
  };
  return openLocation(location, flags, signal);
}

async function printBackups({ backups, name }: BackupLocation): Promise<void> {
  if (name !== '') throw new Error('--list takes a folder. End the location with a slash.');
  const rows = (await backups.list()).map(({ name, bytes, record, hasDamagedRecord }) => {
    const verified = hasDamagedRecord ? 'unknown' : record ? 'yes' : 'no';
    return [name, formatBytes(bytes), record?.startedAt ?? '-', record?.primitives ?? '-', verified];
  });
  if (rows.length === 0) return console.log(`${backups.store.locationOf('')} has no backups.`);
  console.log(formatTable([['NAME', 'SIZE', 'STARTED', 'PRIMITIVES', 'VERIFIED'], ...rows]));
}

async function withAdminClient<Result>(
  flags: EndpointFlags,
  { signal }: TransferOptions,
  work: (core: ClientCore) => Promise<Result>,
): Promise<Result> {
  const core = await connectCore({ ...(await endpointOf(flags, 'admin')), signal, createsNothing: true });
  return work(core).finally(() => core.close());
}

function transferOptions(): TransferOptions {
  const signal = stopSignal();
  let last = { step: '', atMs: 0 };
  const onProgress = (step: string, bytes: number): void => {
    signal.throwIfAborted();
    if (step === last.step && performance.now() - last.atMs < progressIntervalMs) return;
    last = { step, atMs: performance.now() };
    console.error(`${formatBytes(bytes).padStart(11)}  ${step}`);
  };
  return { timeoutMs: stepTimeoutMs, signal, onProgress };
}

function formatContents({ primitives, flows }: BackupSummary): string {
  return `${primitives} primitive${primitives === 1 ? '' : 's'} and ${flows} flow${flows === 1 ? '' : 's'}`;
}

function formatOrigin(summary: BackupSummary): string {
  return `${formatContents(summary)}, from ${new Date(summary.startedAtMs).toISOString()}`;
}

function formatProof(isVerified: boolean): string {
  return isVerified
    ? 'Verified: every primitive loads, and has the digest that the cluster gave.'
    : 'It is not verified, because release 0.1.0 gives no digests.';
}
