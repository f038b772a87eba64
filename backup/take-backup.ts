import { randomUUID } from 'node:crypto';
import { CallRunner } from '../client/calls/call-runner.js';
import type { HandleState } from '../client/calls/handle-state.js';
import type { ClientCore } from '../client/client-core.js';
import { expectCase } from '../client/expect-case.js';
import { FlowCaller } from '../client/flows/flow-caller.js';
import { FlowTable } from '../client/primitives/flow-table.js';
import { AtomixError } from '../protocol/errors.js';
import {
  type BackupChunk,
  type BackupSummary,
  protocolVersion,
  SnapshotChunk,
} from '../protocol/messages.js';
import { type BackupItem, encodeBackup } from './backup-file.js';

const maxAttempts = 5;
const flowTableKind = 'FlowTable';

export type OnProgress = (step: string, bytes: number) => void;

export interface TransferOptions {
  /** The timeout of each request, not of the whole transfer. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
  readonly onProgress: OnProgress;
}

/** Stores the bytes of a backup, and returns the size that they take. If it fails, it leaves nothing behind. */
export type WriteBackup = (bytes: AsyncIterable<Uint8Array>) => Promise<number>;

export interface TakenBackup {
  readonly summary: BackupSummary;
  readonly bytes: number;
}

/** A leader keeps a partition's frozen state only in memory. This is thrown once it no longer has that state. */
class FrozenStateLostError extends Error {}

/** Streams a backup of the cluster to `write`. If a leader loses the state being copied, the backup starts again. */
export async function takeBackup(
  core: ClientCore,
  write: WriteBackup,
  options: TransferOptions,
): Promise<TakenBackup> {
  const format = await formatOfBackup(core, options);
  for (let attempt = 1; ; attempt++) {
    const backup = new Backup(core, format, options);
    try {
      return { bytes: await write(backup.bytes()), summary: backup.summary };
    } catch (cause) {
      if (!(cause instanceof FrozenStateLostError)) throw cause;
      if (attempt < maxAttempts) continue;
      const causes =
        "the leaders keep changing, or the destination is too slow for the cluster's rate of writes";
      const problem = `the backup had to start again ${maxAttempts} times, because ${causes}.`;
      throw new AtomixError('Unavailable', `${problem} Check \`atomix status\`, and try again.`, { cause });
    }
  }
}

/** A cluster that still has an earlier release gets a backup which that release can restore. */
export async function formatOfBackup(core: ClientCore, options: TransferOptions): Promise<number> {
  const answers = await core.requestAll({ $case: 'checkProtocol', value: protocolVersion }, options);
  return answers.some(({ $case }) => $case === 'done') ? protocolVersion : 1;
}

class Backup {
  readonly summary = { startedAtMs: Date.now(), counterFloor: 0, primitives: 0, flows: 0 };
  private readonly flowTables: string[] = [];
  private copiedBytes = 0;
  private readonly core: ClientCore;
  private readonly format: number;
  private readonly options: TransferOptions;

  constructor(core: ClientCore, format: number, options: TransferOptions) {
    this.core = core;
    this.format = format;
    this.options = options;
  }

  async *bytes(): AsyncGenerator<Buffer, void> {
    for await (const bytes of encodeBackup(this.format, this.items())) {
      this.copiedBytes += bytes.length;
      yield bytes;
    }
  }

  private async *items(): AsyncGenerator<BackupItem, void> {
    for (let partition = 0; partition < this.core.partitionCount; partition++)
      yield* this.itemsOfPartition(partition);
    for (const table of this.flowTables) yield* this.flowsOf(table);
    yield { $case: 'summary', value: this.summary };
  }

  private async *itemsOfPartition(partition: number): AsyncGenerator<BackupItem, void> {
    const { summary } = this;
    let primitive = { name: '', kind: '' };
    let timeMs = 0;
    for await (const { chunk, digests } of this.chunksOf(partition)) {
      for (const { part } of SnapshotChunk.decode(chunk).parts) {
        if (part?.$case === 'header') {
          this.checkFormat(part.value.formatVersion);
          summary.counterFloor = Math.max(summary.counterFloor, part.value.counterFloor);
          timeMs = part.value.base?.timeMs ?? 0;
        } else if (part?.$case === 'primitive') {
          primitive = { name: part.value.name, kind: part.value.kind };
          summary.primitives++;
          if (primitive.kind === flowTableKind) this.flowTables.push(primitive.name);
        } else if (part?.$case === 'primitivePage') {
          yield { $case: 'piece', value: { ...primitive, page: part.value, timeMs } };
        }
      }
      // Release 0.1.0 refuses a backup with a record that it does not know.
      if (this.format > 1) for (const value of digests) yield { $case: 'digest', value };
    }
  }

  private checkFormat(partitionFormat: number): void {
    if (partitionFormat <= this.format) return;
    throw new AtomixError(
      'Conflict',
      'the cluster has moved to a later format. Run this again, with its release.',
    );
  }

  private async *chunksOf(partition: number): AsyncGenerator<BackupChunk, void> {
    const { core, options } = this;
    const cursorId = randomUUID();
    for (let index = 0, isLast = false; !isLast; index++) {
      const response = await core.request(
        partition,
        { $case: 'backup', value: { cursorId, index } },
        options,
      );
      if (response.$case === 'failure' && response.value.code === 'NotFound')
        throw new FrozenStateLostError();
      const chunk = expectCase(response, 'backupChunk');
      isLast = chunk.isLast;
      yield chunk;
      options.onProgress(`partition ${partition + 1} of ${core.partitionCount}`, this.copiedBytes);
    }
  }

  private async *flowsOf(table: string): AsyncGenerator<BackupItem, void> {
    const { onProgress, ...options } = this.options;
    const handle = await openFlowTable(this.core, table, options.timeoutMs);
    const caller = new FlowCaller(handle);
    for await (const { deviceId } of new FlowTable(CallRunner.async(handle)).devices(options)) {
      for await (const flows of caller.pages(deviceId, options)) {
        yield { $case: 'flows', value: { table, deviceId, flows } };
        this.summary.flows += flows.length;
        onProgress(`the flows of ${JSON.stringify(table)}`, this.copiedBytes);
      }
    }
  }
}

/** Flows are not in the Raft log, so backup and restore reach them through a handle, as any client does. */
export function openFlowTable(core: ClientCore, name: string, timeoutMs: number): Promise<HandleState> {
  // Owner 0 means that the handle can hold nothing. `isBorrowed` keeps it from opening a session until it writes.
  const holder = { owner: 0, ownerSession: '', isBorrowed: true };
  return core.openHandle(flowTableKind, name, { holder, defaultTimeoutMs: timeoutMs });
}
