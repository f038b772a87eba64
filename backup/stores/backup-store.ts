export interface StoredObject {
  readonly name: string;
  readonly bytes: number;
}

/** A write that has begun and has not ended. It may still be running, or its process may have been killed. */
export interface UnfinishedWrite {
  readonly name: string;
  readonly startedAtMs: number;
  discard(): Promise<void>;
}

/** One folder of backups, on a disk or in a bucket. Each error names the cause and the remedy, and no credential. */
export interface BackupStore {
  /** The path or URL of an object. The empty name gives the folder's. */
  locationOf(name: string): string;
  /** Lists the objects whose names start with the prefix, without those of subfolders. */
  list(prefix: string): Promise<StoredObject[]>;
  read(name: string): AsyncIterable<Uint8Array>;
  /** Returns the object's size. The object appears only once it is whole, and a failure discards what was written. */
  write(name: string, bytes: AsyncIterable<Uint8Array>): Promise<number>;
  /** An object that does not exist is no error. */
  remove(name: string): Promise<void>;
  unfinishedWrites(): Promise<UnfinishedWrite[]>;
}
