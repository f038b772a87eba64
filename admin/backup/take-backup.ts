import { randomUUID } from 'node:crypto';
import { open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { systemCodeOf } from '../../base/errors.js';
import { CallRunner } from '../../client/calls/call-runner.js';
import type { HandleState } from '../../client/calls/handle-state.js';
import type { ClientCore } from '../../client/client-core.js';
import { expectCase } from '../../client/expect-case.js';
import { FlowCaller } from '../../client/flows/flow-caller.js';
import { FlowTable } from '../../client/primitives/flow-table.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import {
  type BackupSummary,
  protocolVersion,
  SnapshotChunk,
  type SnapshotPart,
} from '../../protocol/messages.js';
import { BackupWriter } from './backup-file.js';

const maxAttempts = 5;
const flowTableKind = 'FlowTable';

export type OnProgress = (step: string, bytes: number) => void;

export interface TransferOptions {
  /** The timeout of each request, not of the whole transfer. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
  readonly onProgress: OnProgress;
}

interface PartitionContents {
  /** Where the versions, tokens and ids of a new primitive start. */
  readonly counterFloor: number;
  readonly primitives: { readonly name: string; readonly kind: string }[];
}

/** Writes a backup of the cluster. The file appears at `path` only once it is complete. Only its owner may read it. */
export async function takeBackup(
  core: ClientCore,
  path: string,
  options: TransferOptions,
): Promise<BackupSummary & { bytes: number }> {
  await removePartialFiles(path);
  const partialPath = `${path}.${randomUUID().slice(0, 8)}.partial`;
  const file = await open(partialPath, 'wx', 0o600);
  try {
    const format = await formatOfBackup(core, options);
    const writer = await BackupWriter.start(file, format);
    const summary = await new Backup(core, { writer, format }, options).write();
    await rename(partialPath, path).catch((cause: unknown) => {
      if (systemCodeOf(cause) !== 'ENOENT') throw cause;
      const problem = `${partialPath} was removed while it was written, as a later backup to ${path} does.`;
      throw new AtomixError('Conflict', `${problem} Give each backup a file of its own.`, { cause });
    });
    const folder = await open(dirname(path));
    await folder.sync().finally(() => folder.close());
    return { ...summary, bytes: writer.bytes };
  } finally {
    await file.close().finally(() => rm(partialPath, { force: true }));
  }
}

/** A cluster that still has an earlier release gets a backup which that release can restore. */
async function formatOfBackup(core: ClientCore, options: TransferOptions): Promise<number> {
  const answers = await core.requestAll({ $case: 'checkProtocol', value: protocolVersion }, options);
  return answers.some(({ $case }) => $case === 'done') ? protocolVersion : 1;
}

/** Removes the partial files that killed backups have left. Errors are ignored, as they should not stop this backup. */
async function removePartialFiles(path: string): Promise<void> {
  const [folder, target] = [dirname(path), basename(path)];
  const names = await readdir(folder).catch((): string[] => []);
  const partialNames = names.filter((name) => /^(.*)\.[0-9a-f]{8}\.partial$/.exec(name)?.[1] === target);
  await Promise.allSettled(partialNames.map((name) => rm(join(folder, name))));
}

class Backup {
  private readonly core: ClientCore;
  private readonly writer: BackupWriter;
  private readonly format: number;
  private readonly options: TransferOptions;

  constructor(core: ClientCore, file: { writer: BackupWriter; format: number }, options: TransferOptions) {
    this.core = core;
    this.writer = file.writer;
    this.format = file.format;
    this.options = options;
  }

  async write(): Promise<BackupSummary> {
    const summary = { startedAtMs: Date.now(), counterFloor: 0, primitives: 0, flows: 0 };
    const tables: string[] = [];
    for (let partition = 0; partition < this.core.partitionCount; partition++) {
      const { counterFloor, primitives } = await this.copyPartition(partition);
      summary.counterFloor = Math.max(summary.counterFloor, counterFloor);
      summary.primitives += primitives.length;
      tables.push(...primitives.filter(({ kind }) => kind === flowTableKind).map(({ name }) => name));
    }
    for (const table of tables) summary.flows += await this.copyFlows(table);
    await this.writer.add({ $case: 'summary', value: summary });
    await this.writer.finish();
    return summary;
  }

  /**
   * The leader freezes the partition's state for this copy, and keeps it only in memory. A leader that does not have
   * that state, as after an election, answers `NotFound`. The partition's copy is then discarded and started again.
   */
  private async copyPartition(partition: number): Promise<PartitionContents> {
    const rollBack = this.writer.savepoint();
    for (let tries = 1; ; tries++) {
      try {
        return await this.copyFrozenState(partition);
      } catch (error) {
        if (!hasCode(error, 'NotFound') || tries === maxAttempts) throw error;
        rollBack();
      }
    }
  }

  private async copyFrozenState(partition: number): Promise<PartitionContents> {
    const primitives: PartitionContents['primitives'] = [];
    let [counterFloor, timeMs] = [0, 0];
    for await (const { part } of this.partsOf(partition)) {
      if (part?.$case === 'header' && part.value.formatVersion > this.format)
        throw new AtomixError(
          'Conflict',
          'the cluster has moved to a later format. Run this again, with its release.',
        );
      if (part?.$case === 'header')
        [counterFloor, timeMs] = [part.value.counterFloor, part.value.base?.timeMs ?? 0];
      if (part?.$case === 'primitive') primitives.push({ name: part.value.name, kind: part.value.kind });
      const primitive = primitives.at(-1);
      if (part?.$case === 'primitivePage' && primitive)
        await this.writer.add({ $case: 'piece', value: { ...primitive, page: part.value, timeMs } });
    }
    return { counterFloor, primitives };
  }

  private async *partsOf(partition: number): AsyncGenerator<SnapshotPart, void> {
    const { core, options } = this;
    const cursorId = randomUUID();
    for (let index = 0, isLast = false; !isLast; index++) {
      const value = { cursorId, index };
      const response = await core.request(partition, { $case: 'backup', value }, options);
      const { chunk } = ({ isLast } = expectCase(response, 'backupChunk'));
      yield* SnapshotChunk.decode(chunk).parts;
      options.onProgress(`partition ${partition + 1} of ${core.partitionCount}`, this.writer.bytes);
    }
  }

  private async copyFlows(table: string): Promise<number> {
    const { core, writer } = this;
    const { onProgress, ...options } = this.options;
    const handle = await openFlowTable(core, table, options.timeoutMs);
    const caller = new FlowCaller(handle);
    let count = 0;
    for await (const { deviceId } of new FlowTable(CallRunner.async(handle)).devices(options)) {
      for await (const flows of caller.pages(deviceId, options)) {
        await writer.add({ $case: 'flows', value: { table, deviceId, flows } });
        count += flows.length;
        onProgress(`the flows of ${JSON.stringify(table)}`, writer.bytes);
      }
    }
    return count;
  }
}

/** Flows are not in the Raft log, so backup and restore reach them through a handle, as any client does. */
export function openFlowTable(core: ClientCore, name: string, timeoutMs: number): Promise<HandleState> {
  // Owner 0 means that the handle can hold nothing. `isBorrowed` keeps it from opening a session until it writes.
  const holder = { owner: 0, ownerSession: '', isBorrowed: true };
  return core.openHandle(flowTableKind, name, { holder, defaultTimeoutMs: timeoutMs });
}
