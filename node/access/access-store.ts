import { messageOf } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import type { AccessList, ClientRights } from '../../protocol/messages.js';
import type { Host } from '../cluster/host.js';
import { accessListPath } from '../storage/data-folder.js';
import { DamageError } from '../storage/format.js';
import { readRecordFile, writeRecordFile } from '../storage/record-file.js';

/**
 * The node's copy of the access list. The AtomixClient resources are the source of truth. The file only lets a cluster
 * that restarts while the operator is away admit its clients, so a missing or damaged file counts as an empty list.
 */
export class AccessStore {
  list: AccessList = { generation: 0, hash: '', clients: [] };
  private byUid = new Map<string, ClientRights>();
  private isSaved = true;
  private readonly saving = new Mutex();
  private readonly host: Pick<Host, 'disk' | 'logger'>;

  constructor(host: Pick<Host, 'disk' | 'logger'>) {
    this.host = host;
  }

  async load(): Promise<void> {
    try {
      const stored = (await readRecordFile(this.host.disk, accessListPath)) as AccessList | null;
      if (stored) this.use(stored);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.host.logger.warn({ damage: error.message }, 'ignoring the stored access list');
    }
  }

  rightsOf(uid: string): ClientRights | undefined {
    return this.byUid.get(uid);
  }

  /** A later list takes effect at once, even if the disk is full. Each call tries again to save an unsaved list. */
  async adopt(list: AccessList | undefined): Promise<void> {
    if (list && list.generation > this.list.generation) {
      this.use(list);
      this.isSaved = false;
    }
    await this.saving.runExclusive(() => this.save());
  }

  /** Waits for a save that is under way. */
  close(): Promise<void> {
    return this.saving.runExclusive(() => undefined);
  }

  private use(list: AccessList): void {
    this.list = list;
    this.byUid = new Map(list.clients.map((client) => [client.uid, client]));
  }

  private async save(): Promise<void> {
    if (this.isSaved) return;
    this.isSaved = true;
    await writeRecordFile(this.host.disk, accessListPath, this.list).catch((error: unknown) => {
      this.isSaved = false;
      this.host.logger.warn({ error: messageOf(error) }, 'cannot save the access list');
    });
  }
}
