import { checkBackup, restoreBackup } from '../client/backup/restore-backup.js';
import { takeBackup, type TransferOptions } from '../client/backup/take-backup.js';
import type { ClientCore } from '../client/client-core.js';
import { connectCore } from '../client/connect.js';
import { messageOf, systemCodeOf } from '../protocol/errors.js';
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

export async function restore(path: string, flags: EndpointFlags & { readonly check?: true }): Promise<void> {
  const options = transferOptions();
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
  return `${primitives} primitives and ${flows} flows`;
}

function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
