import { checkBackup, restoreBackup } from '../admin/backup/restore-backup.js';
import { abortRestore } from '../admin/backup/restore-steps.js';
import { takeBackup, type TransferOptions } from '../admin/backup/take-backup.js';
import { messageOf, systemCodeOf } from '../base/errors.js';
import type { ClientCore } from '../client/client-core.js';
import { connectCore } from '../client/connect.js';
import type { BackupSummary } from '../protocol/messages.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { stopSignal } from './lifecycle.js';

const stepWithinMs = 60_000;
const progressEveryMs = 1_000;

export async function backup(path: string, flags: EndpointFlags): Promise<void> {
  const options = transferOptions();
  const summary = await asAdmin(flags, options, (core) => takeBackup(core, path, options)).catch(
    explain('write', path),
  );
  console.log(`Wrote ${contentsOf(summary)} to ${path} (${mebibytes(summary.bytes)}).`);
}

export interface RestoreFlags extends EndpointFlags {
  readonly check?: true;
  readonly abort?: true;
}

export async function restore(path: string | undefined, flags: RestoreFlags): Promise<void> {
  const options = transferOptions();
  if (flags.abort) {
    const wasUnderWay = await asAdmin(flags, options, (core) => abortRestore(core, options));
    return console.log(
      wasUnderWay ? 'Aborted. The cluster is empty, and serves again.' : 'No restore is under way.',
    );
  }
  if (path === undefined) throw new Error("restore needs a backup's file.");
  const checked = await checkBackup(path, options.onProgress).catch(explain('read', path));
  const contents = `${contentsOf(checked.summary)}, from ${new Date(checked.summary.startedAtMs).toISOString()}`;
  if (flags.check) return console.log(`${path} is whole. It has ${contents}.`);
  await asAdmin(flags, options, (core) => restoreBackup(core, checked, options));
  console.log(`Restored ${contents}.`);
}

async function asAdmin<Result>(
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
    if (step === last.step && performance.now() - last.atMs < progressEveryMs) return;
    last = { step, atMs: performance.now() };
    console.error(`${mebibytes(bytes).padStart(11)}  ${step}`);
  };
  return { timeoutMs: stepWithinMs, signal, onProgress };
}

function explain(verb: 'read' | 'write', path: string): (cause: unknown) => never {
  return (cause) => {
    const isOfFile = /^E[A-Z]+$/.test(String(systemCodeOf(cause)));
    throw isOfFile ? new Error(`cannot ${verb} ${path} (${messageOf(cause)}).`, { cause }) : cause;
  };
}

function contentsOf({ primitives, flows }: BackupSummary): string {
  return `${primitives} primitive${primitives === 1 ? '' : 's'} and ${flows} flow${flows === 1 ? '' : 's'}`;
}

function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
