// What the operator and its backup pods agree on. A task is passed on the command line, so it holds no credential.
import type { BackupStoreSpec } from '../protocol/resources/backup.js';

export type BackupTask = { readonly store: BackupStoreSpec } & (
  | /** Takes and verifies a backup, unless an earlier pod has. Each file of one AtomixBackup starts with `prefix`. */
    { readonly kind: 'take'; readonly prefix: string; readonly resource: string }
  | { readonly kind: 'remove'; readonly prefix: string }
  /** Removes what a failed AtomixBackup has left. A backup that one of its pods did verify is kept. */
  | { readonly kind: 'cleanup'; readonly prefix: string }
  /** Restores a backup into a cluster that is waiting for one. */
  | { readonly kind: 'bootstrap'; readonly backup?: string }
);

/** The backup that a task took or restored. */
export interface BackupReport {
  readonly location: string;
  readonly sizeBytes: number;
  readonly startedAt?: string;
  readonly verifiedAt?: string;
  readonly primitives?: number;
  readonly flows?: number;
}

/** A pod leaves this as its termination message. */
export interface TaskResult {
  readonly error?: string;
  readonly report?: BackupReport;
}

/** Where a pod finds the volumes and the files of the Secrets that its store names. */
export const taskPaths = {
  claim: '/backups',
  keyFile: '/var/run/secrets/atomix-backup-key/key',
  caFile: '/var/run/secrets/atomix-backup-ca/ca.crt',
  result: '/dev/termination-log',
} as const;
