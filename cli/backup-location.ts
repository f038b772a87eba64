// Turns a path or an s3:// URL, and the flags that go with it, into a store of backups.
import { readFile } from 'node:fs/promises';
import { basename, dirname, sep } from 'node:path';
import { parseKey } from '../backup/packing.js';
import { StoredBackups } from '../backup/stored-backups.js';
import type { BackupStore } from '../backup/stores/backup-store.js';
import { FolderStore } from '../backup/stores/folder-store.js';
import { messageOf } from '../base/errors.js';
import { bucketPattern, endpointPattern } from '../protocol/resources/backup.js';

const s3Scheme = 's3://';

export interface StoreFlags {
  readonly keyFile?: string;
  readonly s3Endpoint?: string;
  readonly s3Region?: string;
  readonly s3CaFile?: string;
  readonly s3VirtualHosted?: boolean;
}

export interface BackupLocation {
  readonly backups: StoredBackups;
  /** Empty if the location is a folder. */
  readonly name: string;
  readonly isLocal: boolean;
}

/** A location that ends with a slash is a folder. A URL is taken as it is written, with no percent-decoding. */
export async function openLocation(
  location: string,
  flags: StoreFlags,
  signal: AbortSignal,
): Promise<BackupLocation> {
  const { keyFile } = flags;
  const key = keyFile === undefined ? undefined : parseKey(await readInput(keyFile), keyFile);
  const isLocal = !location.startsWith(s3Scheme);
  const { store, name } = isLocal ? openPath(location) : await openS3(location, flags, signal);
  return { backups: new StoredBackups(store, key), name, isLocal };
}

function openPath(path: string): { store: BackupStore; name: string } {
  if (path === '' || /^[a-z][a-z0-9+]+:\/\//i.test(path))
    throw new Error('a location must be a path, or a URL that starts with s3://.');
  if (path.endsWith('/') || path.endsWith(sep)) return { store: new FolderStore(path), name: '' };
  return { store: new FolderStore(dirname(path)), name: basename(path) };
}

async function openS3(
  url: string,
  flags: StoreFlags,
  signal: AbortSignal,
): Promise<{ store: BackupStore; name: string }> {
  const { s3Endpoint: endpoint, s3Region: region, s3CaFile, s3VirtualHosted: virtualHosted } = flags;
  const [bucket = '', ...segments] = url.slice(s3Scheme.length).split('/');
  // Neither message quotes its input, in case that has a credential in it.
  if (!bucketPattern.test(bucket) || /^[^/]*:.*@/.test(url.slice(s3Scheme.length)))
    throw new Error(
      'the URL must be s3://BUCKET/PATH. Give credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.',
    );
  if (endpoint !== undefined && !endpointPattern.test(endpoint))
    throw new Error('the endpoint must be a URL such as https://s3.example.com, without credentials.');
  const name = segments.pop() ?? '';
  const prefix = segments.map((segment) => `${segment}/`).join('');
  const ca = s3CaFile === undefined ? undefined : (await readInput(s3CaFile)).toString();
  if (ca?.includes('-----BEGIN CERTIFICATE-----') === false)
    throw new Error(`${s3CaFile} has no certificate. Give a PEM file.`);
  // The SDK is large, and a backup to a file should not wait for it to load.
  const { S3Store } = await import('../backup/stores/s3-store.js');
  return { store: new S3Store({ bucket, prefix, endpoint, region, ca, virtualHosted, signal }), name };
}

function readInput(path: string): Promise<Buffer> {
  return readFile(path).catch((cause: unknown) => {
    throw new Error(`cannot read ${path} (${messageOf(cause)}).`, { cause });
  });
}
