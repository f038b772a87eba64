export interface DiskFile {
  /** Returns fewer bytes only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer>;
  write(offset: number, buffers: readonly Uint8Array[]): Promise<void>;
  truncate(length: number): Promise<void>;
  /** Written data is sure to survive a power cut only once this resolves. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** A data folder. Paths are relative to it and use `/`. */
export interface Disk {
  /** Creates the file, or truncates an existing file. */
  create(path: string): Promise<DiskFile>;
  /** Returns null if there is no such file. */
  open(path: string): Promise<DiskFile | null>;
  readFile(path: string): Promise<Buffer | null>;
  /** Returns an empty list if there is no such folder. */
  list(path: string): Promise<string[]>;
  /** Does nothing if the folder exists. */
  makeFolder(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** Creates a hard link. */
  link(from: string, to: string): Promise<void>;
  /** Removes a file or a whole folder, if it exists. */
  remove(path: string): Promise<void>;
  /** Makes durable every creation, rename and removal of a file in the folder. */
  syncFolder(path: string): Promise<void>;
}
