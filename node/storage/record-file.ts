// A record file is a small file that is replaced atomically. Its three lines are a checksum, a format version and JSON.
import { posix } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Disk } from './disk.js';
import { DamageError, formatVersion, UnknownFormatError } from './format.js';

const checksumLineBytes = 9;

/** After a crash the file has its old content or its new content, never a mix. */
export async function writeRecordFile(disk: Disk, path: string, record: object): Promise<void> {
  const body = Buffer.from(`${formatVersion}\n${JSON.stringify(record)}\n`);
  const draft = `${path}.draft`;
  const file = await disk.create(draft);
  try {
    await file.write(0, [Buffer.from(checksumLine(body)), body]);
    await file.sync();
  } finally {
    await file.close();
  }
  await disk.rename(draft, path);
  await disk.syncFolder(posix.dirname(path));
}

/** Returns null if the file does not exist. The checksum and version are verified, so callers may cast the result. */
export async function readRecordFile(disk: Disk, path: string): Promise<unknown> {
  const bytes = await disk.readFile(path);
  if (bytes === null) return null;
  const body = bytes.subarray(checksumLineBytes);
  if (body.length === 0 || bytes.toString('latin1', 0, checksumLineBytes) !== checksumLine(body)) {
    throw new DamageError(path, 'its checksum does not match');
  }
  const versionEnd = body.indexOf('\n');
  const version = Number(body.toString('latin1', 0, versionEnd));
  if (version !== formatVersion) throw new UnknownFormatError(path, version, formatVersion);
  // The previous process may have been killed after it renamed this file and before it synced the folder.
  await disk.syncFolder(posix.dirname(path));
  return JSON.parse(body.toString('utf8', versionEnd));
}

function checksumLine(body: Buffer): string {
  return `${crc32(body).toString(16).padStart(8, '0')}\n`;
}
