import { posix } from 'node:path';
import type { Disk } from '../storage/disk.js';
import { DamageError } from '../storage/format.js';
import { readRecordFile, writeRecordFile } from '../storage/record-file.js';
import type { TableRef } from './flow-node.js';

/** The file that says which table a folder belongs to, and in which format. */
const labelFile = 'table';

/** Creates, lists and removes the folders that hold checkpoints. Each table has one folder. */
export class TableFolders {
  private readonly disk: Disk;
  private readonly root: string;

  constructor(disk: Disk, root: string) {
    this.disk = disk;
    this.root = root;
  }

  async list(): Promise<TableRef[]> {
    const tables: TableRef[] = [];
    for (const name of await this.disk.list(this.root)) {
      const table = await this.readLabel(`${this.root}/${name}`);
      if (table) tables.push(table);
    }
    return tables;
  }

  async ensure(table: TableRef): Promise<string> {
    const { disk, root } = this;
    const folder = this.folderOf(table);
    if (await this.readLabel(folder)) return folder;
    for (const path of [root, folder]) {
      await disk.makeFolder(path);
      await disk.syncFolder(posix.dirname(path));
    }
    await writeRecordFile(disk, `${folder}/${labelFile}`, table);
    return folder;
  }

  remove(table: TableRef): Promise<void> {
    return this.disk.remove(this.folderOf(table));
  }

  private folderOf({ partition, id }: TableRef): string {
    return `${this.root}/${partition}-${id}`;
  }

  /** A damaged label counts as missing. It is written again once a partition's leader announces the table. */
  private readLabel(folder: string): Promise<TableRef | null> {
    return readRecordFile(this.disk, `${folder}/${labelFile}`).then(
      (label) => label as TableRef | null,
      (error: unknown) => (error instanceof DamageError ? null : Promise.reject(error as Error)),
    );
  }
}
