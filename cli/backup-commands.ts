import { checkBackup, restoreBackup } from '../admin/backup/restore-backup.js';
import { abortRestore } from '../admin/backup/restore-steps.js';
import { takeBackup, type TransferOptions } from '../admin/backup/take-backup.js';
import { messageOf, systemCodeOf } from '../base/errors.js';
import type { ClientCore } from '../client/client-core.js';
import { connectCore } from '../client/connect.js';
import type { BackupSummary } from '../protocol/messages.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { stopSignal } from './lifecycle.js';

const stepTimeoutMs = 60_000;
const progressIntervalMs = 1_000;

export async function backup(path: string, flags: EndpointFlags): Promise<void> {
  const options = transferOptions();
  const summary = await withAdminClient(flags, options, (core) => takeBackup(core, path, options)).catch(
    rethrowFileError('write', path),
  );
  console.log(`Wrote ${formatContents(summary)} to ${path} (${formatMebibytes(summary.bytes)}).`);
}

export interface RestoreFlags extends EndpointFlags {
  readonly check?: true;
  readonly abort?: true;
}

export async function restore(path: string | undefined, flags: RestoreFlags): Promise<void> {
  const options = transferOptions();
  if (flags.abort) {
    const wasInProgress = await withAdminClient(flags, options, (core) => abortRestore(core, options));
    return console.log(
      wasInProgress ? 'Aborted. The cluster is empty, and serves again.' : 'No restore is under way.',
    );
  }
  if (path === undefined) throw new Error("restore needs a backup's file.");
  const checked = await checkBackup(path, options.onProgress).catch(rethrowFileError('read', path));
  const contents = `${formatContents(checked.summary)}, from ${new Date(checked.summary.startedAtMs).toISOString()}`;
  if (flags.check) return console.log(`${path} is whole. It has ${contents}.`);
  await withAdminClient(flags, options, (core) => restoreBackup(core, checked, options));
  console.log(`Restored ${contents}.`);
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
    console.error(`${formatMebibytes(bytes).padStart(11)}  ${step}`);
  };
  return { timeoutMs: stepTimeoutMs, signal, onProgress };
}

function rethrowFileError(verb: 'read' | 'write', path: string): (cause: unknown) => never {
  return (cause) => {
    const isFileError = /^E[A-Z]+$/.test(String(systemCodeOf(cause)));
    throw isFileError ? new Error(`cannot ${verb} ${path} (${messageOf(cause)}).`, { cause }) : cause;
  };
}

function formatContents({ primitives, flows }: BackupSummary): string {
  return `${primitives} primitive${primitives === 1 ? '' : 's'} and ${flows} flow${flows === 1 ? '' : 's'}`;
}

function formatMebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
