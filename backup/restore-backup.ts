import type { ClientCore } from '../client/client-core.js';
import { expectCase } from '../client/expect-case.js';
import { FlowCaller } from '../client/flows/flow-caller.js';
import type { CallOptions } from '../client/options.js';
import { invalid } from '../protocol/checks.js';
import { epochBumpAt, applyEpochBump } from '../protocol/epoch-bump.js';
import { AtomixError, errorOf, hasCode } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import type { DeviceFlows, PrimitivePiece, RestoreProgress, RestoreStep } from '../protocol/messages.js';
import { partitionOf } from '../protocol/placement.js';
import { halfRestored, blocksOtherRestores } from '../protocol/restore.js';
import { BackupReader } from './backup-file.js';
import type { CheckedBackup } from './check-backup.js';
import { readRestoreProgress, sendRestoreStep } from './restore-steps.js';
import { openFlowTable, type TransferOptions } from './take-backup.js';

/** An allowance for the fields of a piece other than its page. A piece is one page of one primitive's data. */
const pieceOverheadBytes = 1_000;

/**
 * Restores a backup: begins in every partition, loads the file, seals every partition (records that the whole file is
 * in), and then finishes. If it is interrupted, the cluster serves no clients until the restore is aborted, or this is
 * called again to complete it.
 */
export function restoreBackup(
  core: ClientCore,
  backup: CheckedBackup,
  options: TransferOptions,
): Promise<void> {
  return new Restore(core, backup, options).run();
}

interface PendingBatch {
  sequence: number;
  pieces: PrimitivePiece[];
  bytes: number;
}

class Restore {
  private readonly partitions: number[];
  private readonly batches = new Map<number, PendingBatch>();
  private readonly callers = new Map<string, FlowCaller>();
  private readonly core: ClientCore;
  private readonly backup: CheckedBackup;
  private readonly options: TransferOptions;

  constructor(core: ClientCore, backup: CheckedBackup, options: TransferOptions) {
    this.core = core;
    this.backup = backup;
    this.options = options;
    this.partitions = [...Array(core.partitionCount).keys()];
  }

  async run(): Promise<void> {
    const { checksum, summary } = this.backup;
    await this.checkFormat();
    const progresses = await readRestoreProgress(this.core, this.options);
    // A restore's id is its file's checksum, so a second run with the same file resumes the first run.
    const isOurs = ({ restoreId, isAbandoned }: RestoreProgress): boolean =>
      restoreId === checksum && !isAbandoned;
    if (progresses.some((progress) => blocksOtherRestores(progress) && !isOurs(progress)))
      throw errorOf(halfRestored.value);
    if (!progresses.some(({ isSealed }) => isSealed)) {
      await this.begin(progresses);
      await this.load().catch(explainQuota);
      for (const partition of this.partitions) await this.sendStep(partition, { $case: 'seal', value: {} });
    }
    // Versions, tokens and ids jump ahead, so that none that was issued after the backup is issued again.
    const bump = epochBumpAt(Date.now());
    const value = { ...bump, floor: applyEpochBump(summary.counterFloor, bump) };
    // If this loop is interrupted, a partition that is still sealed tells the next attempt that only finishing remains.
    // Partition 0 is sealed first and finished last, so it is sealed whenever any other partition is.
    for (const partition of this.partitions.toReversed())
      await this.sendStep(partition, { $case: 'finish', value });
  }

  /** A node of an earlier release would load the pages of a later format, and drop what it does not know. */
  private async checkFormat(): Promise<void> {
    const { format } = this.backup;
    if (format === 1) return;
    const answers = await this.core.requestAll({ $case: 'checkProtocol', value: format }, this.options);
    if (answers.every(({ $case }) => $case === 'done')) return;
    const problem = `the backup has format ${format}, which is newer than some node of the cluster`;
    throw new AtomixError('Unsupported', `${problem}. Upgrade every node first.`);
  }

  private async begin(before: readonly RestoreProgress[]): Promise<void> {
    try {
      for (const partition of this.partitions) await this.sendStep(partition, { $case: 'begin', value: {} });
      for (const partition of this.partitions) await this.checkKinds(partition);
    } catch (error) {
      // A new restore has loaded nothing yet, so it is cancelled to let the cluster serve again. A resumed restore
      // stays in place, because the cluster holds only a part of its data.
      const isResumed = before.some(blocksOtherRestores);
      // A cluster that was already waiting for a backup goes on waiting, unless it turns out to have data.
      const wasWaiting = before.every(({ restoreId }) => restoreId !== '');
      const isRefused = hasCode(error, 'Conflict') || hasCode(error, 'WrongType');
      if (!isResumed && (isRefused || !wasWaiting)) await this.cancel().catch(() => undefined);
      throw error;
    }
  }

  /** Leaves out the abort signal, because the cancellation must also run after Ctrl-C. */
  private async cancel(): Promise<void> {
    const options = { timeoutMs: this.options.timeoutMs };
    for (const partition of this.partitions)
      await this.sendStep(partition, { $case: 'cancel', value: {} }, options);
  }

  private async checkKinds(partition: number): Promise<void> {
    for (let afterId = 0, hasMore = true; hasMore;) {
      const body = { $case: 'listPrimitives', value: afterId } as const;
      const response = await this.core.request(partition, body, this.options);
      const { primitives } = ({ hasMore } = expectCase(response, 'primitives'));
      const conflicting = primitives.find(({ name, kind }) => (this.backup.kinds.get(name) ?? kind) !== kind);
      if (conflicting) {
        const kinds = `is of kind ${conflicting.kind} here, and ${this.backup.kinds.get(conflicting.name)} in the backup`;
        throw new AtomixError('WrongType', `${JSON.stringify(conflicting.name)} ${kinds}. Delete it first.`);
      }
      afterId = primitives.at(-1)?.id ?? afterId;
    }
  }

  private async load(): Promise<void> {
    const reader = new BackupReader(this.backup.source);
    for await (const item of reader.items()) {
      // The pieces and their digests come first in the file. Any other item sends the pieces that are still waiting in a
      // batch, because a flow table must exist before its flows are added.
      if (item.$case === 'digest') continue;
      if (item.$case === 'piece') await this.addPiece(item.value);
      else for (const partition of this.partitions) await this.flush(partition);
      if (item.$case === 'flows') await this.addFlows(item.value);
      this.options.onProgress('loading', reader.bytes);
    }
    if (reader.checksum !== this.backup.checksum)
      throw invalid(
        `${this.backup.source.location} changed while it was read. Run \`atomix restore --abort\`, and start again.`,
      );
  }

  private async addPiece(piece: PrimitivePiece): Promise<void> {
    const partition = partitionOf(piece.name, this.partitions.length);
    const batch = this.batches.get(partition) ?? { sequence: 0, pieces: [], bytes: 0 };
    this.batches.set(partition, batch);
    batch.pieces.push(piece);
    batch.bytes += piece.page.length + pieceOverheadBytes;
    if (batch.bytes >= limits.batchBytes) await this.flush(partition);
  }

  private async flush(partition: number): Promise<void> {
    const { sequence = 0, pieces = [] } = this.batches.get(partition) ?? {};
    if (pieces.length === 0) return;
    await this.sendStep(partition, { $case: 'load', value: { sequence, pieces } });
    this.batches.set(partition, { sequence: sequence + 1, pieces: [], bytes: 0 });
  }

  private async addFlows({ table, deviceId, flows }: DeviceFlows): Promise<void> {
    const { core } = this;
    const options = { timeoutMs: this.options.timeoutMs, signal: this.options.signal };
    const isRestorer = true;
    const caller =
      this.callers.get(table) ??
      new FlowCaller(await openFlowTable(core, table, options.timeoutMs), isRestorer);
    this.callers.set(table, caller);
    for (let start = 0; start < flows.length; start += limits.batchCalls) {
      const batch = flows.slice(start, start + limits.batchCalls);
      await Promise.all(batch.map((value) => caller.call(deviceId, { $case: 'add', value }, options)));
    }
  }

  private sendStep(
    partition: number,
    step: RestoreStep['step'],
    options: CallOptions = this.options,
  ): Promise<RestoreProgress> {
    return sendRestoreStep(this.core, { partition, restoreId: this.backup.checksum, step }, options);
  }
}

function explainQuota(cause: unknown): never {
  if (!hasCode(cause, 'QuotaExceeded')) throw cause;
  const remedy = 'Give the nodes more memory and run this again, or run `atomix restore --abort`.';
  throw new AtomixError('QuotaExceeded', `the backup does not fit the cluster's quota. ${remedy}`, { cause });
}
