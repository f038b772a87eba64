// The backups in a store. Each is one object. Once it has been read back and verified, a small record goes beside it.
import { Readable } from 'node:stream';
import { z } from 'zod';
import { ByteReader } from '../base/byte-reader.js';
import type { ClientCore } from '../client/client-core.js';
import { type BackupSource, damagedError } from './backup-file.js';
import { checkBackup, type CheckedBackup, verifyBackup } from './check-backup.js';
import { extensionOf, pack, unpack } from './packing.js';
import type { BackupStore, StoredObject } from './stores/backup-store.js';
import { type OnProgress, takeBackup, type TakenBackup, type TransferOptions } from './take-backup.js';

const recordSuffix = '.verified.json';
const recordBytesMax = 64 * 1024;
const recordsReadAtOnce = 16;
/** No backup may run for this long, so an older unfinished write belongs to a process that is gone. */
const abandonedAfterMs = 24 * 3_600_000;

const verificationRecord = z.object({
  startedAt: z.iso.datetime(),
  verifiedAt: z.iso.datetime(),
  /** The SHA-256 at the end of the unpacked backup. */
  checksum: z.string(),
  primitives: z.int(),
  flows: z.int(),
  /** The name of the AtomixBackup that took it, if one did. */
  resource: z.string().optional(),
});
export type VerificationRecord = z.infer<typeof verificationRecord>;

export interface StoredBackup extends StoredObject {
  /** Absent unless the backup has been verified. */
  readonly record?: VerificationRecord;
  readonly hasDamagedRecord?: boolean;
}

export class StoredBackups {
  readonly store: BackupStore;
  private readonly key: string | undefined;

  /** With a key, new backups are encrypted, and only encrypted backups are read. */
  constructor(store: BackupStore, key?: string) {
    this.store = store;
    this.key = key;
  }

  /** Adds the extension that tells how this object's backups are packed. */
  fileNameOf(stem: string): string {
    return stem + extensionOf(this.key);
  }

  sourceOf(name: string): BackupSource {
    const { store, key } = this;
    const location = store.locationOf(name);
    return { location, read: () => unpack(store.read(name), { location, key }) };
  }

  /** Takes a backup, reads it back, and records that it is verified. It never replaces an earlier backup. */
  async save(
    core: ClientCore,
    { name, resource }: { name: string; resource?: string },
    options: TransferOptions,
  ): Promise<StoredBackup & TakenBackup> {
    const { store, key } = this;
    if ((await store.list(name)).some((object) => object.name === name))
      throw new Error(
        `${store.locationOf(name)} exists. Choose another name, or end the location with a slash.`,
      );
    await this.discardAbandonedWrites();
    const taken = await takeBackup(core, (bytes) => store.write(name, pack(bytes, key)), options);
    try {
      const { checksum, summary, isVerified } = await verifyBackup(this.sourceOf(name), options.onProgress);
      if (!isVerified) return { name, ...taken };
      const { primitives, flows, startedAtMs } = summary;
      const times = { startedAt: new Date(startedAtMs).toISOString(), verifiedAt: new Date().toISOString() };
      const record = { ...times, checksum, primitives, flows, resource };
      await store.write(name + recordSuffix, Readable.from([Buffer.from(`${JSON.stringify(record)}\n`)]));
      return { name, record, ...taken };
    } catch (error) {
      await this.remove(name).catch(() => undefined);
      throw error;
    }
  }

  /** Returns the verified backups from the oldest to the latest, after any that are not verified. */
  async list(prefix: string = ''): Promise<StoredBackup[]> {
    const objects = await this.store.list(prefix);
    const names = new Set(objects.map(({ name }) => name));
    const backups: StoredBackup[] = objects.filter(
      ({ name }) => looksLikeBackup(name) && !names.has(name + recordSuffix),
    );
    const recorded = objects.filter(({ name }) => names.has(name + recordSuffix));
    for (let start = 0; start < recorded.length; start += recordsReadAtOnce) {
      const batch = recorded.slice(start, start + recordsReadAtOnce);
      backups.push(...(await Promise.all(batch.map((object) => this.withRecord(object)))));
    }
    const order = ({ record, name }: StoredBackup): string => `${record?.startedAt ?? ''} ${name}`;
    return backups.sort((a, b) => (order(a) < order(b) ? -1 : 1));
  }

  /** Picks a backup by its file's name or its AtomixBackup's name. Without a name, picks the latest verified one. */
  choose(backups: readonly StoredBackup[], wanted?: string): StoredBackup {
    const folder = this.store.locationOf('');
    if (wanted !== undefined) {
      const named = backups.findLast(({ name, record }) => name === wanted || record?.resource === wanted);
      if (named) return named;
      throw new Error(
        `${folder} has no backup named ${JSON.stringify(wanted)}. Check the name and the location.`,
      );
    }
    // Falling back to an older backup would lose writes without anyone's consent.
    const unclear = backups.find(({ hasDamagedRecord }) => hasDamagedRecord);
    if (unclear) {
      const problem = `${this.store.locationOf(unclear.name + recordSuffix)} is damaged`;
      throw new Error(`${problem}, so the latest backup is not known. Name a backup, or delete that file.`);
    }
    const latest = backups.findLast(({ record }) => record);
    if (latest) return latest;
    throw new Error(`${folder} has no verified backup. Check the location, or name a backup.`);
  }

  /** Reads a backup to its end, and throws unless it is whole and is the one that was verified. */
  async check({ name, record }: Omit<StoredBackup, 'bytes'>, onProgress: OnProgress): Promise<CheckedBackup> {
    const checked = await checkBackup(this.sourceOf(name), onProgress);
    if (record === undefined || record.checksum === checked.checksum) return checked;
    throw damagedError(checked.source.location, 'it is not the backup that was verified under this name');
  }

  /** Removes the backups and the unfinished writes whose names start with the prefix. */
  async removeAll(prefix: string): Promise<void> {
    for (const write of await this.store.unfinishedWrites()) {
      if (write.name.startsWith(prefix)) await write.discard();
    }
    for (const { name } of await this.store.list(prefix)) await this.remove(name);
  }

  private async remove(name: string): Promise<void> {
    await this.store.remove(name);
    await this.store.remove(name + recordSuffix);
  }

  private async withRecord(object: StoredObject): Promise<StoredBackup> {
    const reader = new ByteReader(this.store.read(object.name + recordSuffix));
    const bytes = await reader.read(recordBytesMax).finally(() => reader.close());
    try {
      return { ...object, record: verificationRecord.parse(JSON.parse(new TextDecoder().decode(bytes))) };
    } catch {
      return { ...object, hasDamagedRecord: true };
    }
  }

  /** Errors are ignored, because they should not stop the backup that is about to be taken. */
  private async discardAbandonedWrites(): Promise<void> {
    const writes = await this.store.unfinishedWrites().catch(() => []);
    const abandoned = writes.filter(
      ({ name, startedAtMs }) =>
        looksLikeBackup(name.replace(recordSuffix, '')) && Date.now() - startedAtMs > abandonedAfterMs,
    );
    await Promise.allSettled(abandoned.map((write) => write.discard()));
  }
}

function looksLikeBackup(name: string): boolean {
  return /\.backup(\.gz(\.age)?)?$/.test(name);
}
