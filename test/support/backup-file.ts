import { basename, dirname } from 'node:path';
import { StoredBackups } from '../../backup/stored-backups.js';
import { FolderStore } from '../../backup/stores/folder-store.js';

export function backupFile(path: string, key?: string) {
  return new StoredBackups(new FolderStore(dirname(path)), key).sourceOf(basename(path));
}
