export interface DiskFile {
  /** Returns fewer bytes only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer>;
  write(offset: number, buffers: readonly Uint8Array[]): Promise<void>;
  truncate(length: number): Promise<void>;
  /** Nothing written is sure to outlive a power cut until this resolves. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** A data folder. Paths are relative to it and use `/`. */
export interface Disk {
  /** Creates the file, or empties it. */
  create(path: string): Promise<DiskFile>;
  /** Null if there is no such file. */
  open(path: string): Promise<DiskFile | null>;
  readFile(path: string): Promise<Buffer | null>;
  /** Empty if there is no such folder. */
  list(path: string): Promise<string[]>;
  /** Does nothing if it exists. */
  makeFolder(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Gives a file a second name, which keeps its bytes when the first name is removed. */
  link(from: string, to: string): Promise<void>;
  /** Removes a file or a whole folder, if it exists. */
  remove(path: string): Promise<void>;
  /** Makes the folder's names durable: what was created, renamed or removed in it. */
  syncFolder(path: string): Promise<void>;
}
