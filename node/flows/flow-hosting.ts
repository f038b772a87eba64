import { type Cancel, noop, sleep } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { HandleState } from '../../client/calls/handle-state.js';
import { ClientCore } from '../../client/client-core.js';
import { timeoutMsMax } from '../../client/session/pending-call.js';
import { AtomixError, failed } from '../../protocol/errors.js';
import { type FlowMessage, type FlowRequest, refusal } from '../../protocol/messages.js';
import { checkFlowRequest, restorerPrefix } from '../../protocol/primitives/flows.js';
import { dialInProcess } from '../cluster/dial-in-process.js';
import type { Respond } from '../partition/polls.js';
import { restoringFailure } from '../partition/restore.js';
import { flowsFolder } from '../storage/data-folder.js';
import { type FlowNode, flowTickMs, type TableRef } from './flow-node.js';
import { serveBatches } from './flow-requests.js';
import { TableFolders } from './table-folders.js';
import { TableHost } from './table-host.js';

/** The timeout of this node's session, which is how long a dead node remains the master of its devices. */
const sessionTimeoutMs = 4_000;
const openTimeoutMs = 5_000;
const openRetryDelayMs = 1_000;
const drainTimeoutMs = 4_000;

/**
 * Opens, ticks and closes the flow tables of one node. Each table is run by a `TableHost`, whereas `node.host` is the
 * node's configuration and I/O. The node reaches the tables' state in the Raft log through an in-process client, which
 * is connected only when the first table appears.
 */
export class FlowHosting {
  /** Keyed by partition and id. The value is null while the table is being opened or removed, or awaits a retry. */
  private readonly tables = new Map<string, TableHost | null>();
  /** The tables that have checkpoints on this node's disk. Some may have been deleted while the node was down. */
  private storedTables: TableRef[] = [];
  private state: 'serving' | 'draining' | 'drained' | 'closed' = 'serving';
  private core: Promise<ClientCore> | null = null;
  private readonly closing = new AbortController();
  private readonly pendingTasks = new Set<Promise<void>>();
  private cancelTick: Cancel = noop;
  private readonly folders: TableFolders;
  private readonly node: FlowNode;

  constructor(node: FlowNode) {
    this.node = node;
    this.folders = new TableFolders(node.host.disk, flowsFolder);
  }

  /** The incarnation that this node gossips, so that others route requests to it. Empty once the node has drained. */
  get incarnation(): string {
    return this.state === 'serving' || this.state === 'draining' ? this.node.incarnation : '';
  }

  get hosts(): TableHost[] {
    return [...this.tables.values()].filter((host) => host !== null);
  }

  get bytes(): number {
    return this.hosts.reduce((sum, host) => sum + host.bytes, 0);
  }

  /** Counts the tables that this node has yet to join, plus its devices that are moving or not fully replicated. */
  get pendingCount(): number {
    return this.node
      .tables()
      .reduce((sum, table) => sum + (this.tables.get(keyOf(table))?.pendingCount ?? 1), 0);
  }

  async start(): Promise<void> {
    this.storedTables = await this.folders.list();
    this.tick();
  }

  serve(request: FlowRequest, respond: Respond): void {
    try {
      checkFlowRequest(request);
    } catch (error) {
      if (!(error instanceof AtomixError)) throw error;
      return respond(refusal(failed(error.code, error.message)));
    }
    const host = this.tables.get(keyOf({ partition: request.partition, id: request.primitiveId }));
    // While a backup file is being restored, only the client that writes its flows back is served.
    if (host?.isRestoring && !request.clientId.startsWith(restorerPrefix))
      return respond(refusal(restoringFailure));
    serveBatches(host, request, this.node.host.clock, respond);
  }

  receive(fromId: string, partition: number, message: FlowMessage): void {
    this.tables.get(keyOf({ partition, id: message.primitiveId }))?.receive(fromId, message);
  }

  /** Hands this node's devices over to other nodes, waiting at most `drainTimeoutMs`, and then closes. */
  async drain(): Promise<void> {
    const { clock } = this.node.host;
    const deadlineMs = clock.nowMs() + drainTimeoutMs;
    this.state = 'draining';
    for (const host of this.hosts) host.leave();
    while (!this.hosts.every((host) => host.isDrained) && clock.nowMs() < deadlineMs)
      await sleep(clock, flowTickMs / 4);
    this.state = 'drained';
    // Leave time for the other nodes to hear that this node has drained, and for their last requests to arrive.
    if (this.hosts.length > 0) await sleep(clock, 2 * flowTickMs);
    await this.close();
  }

  /** Writes the final checkpoints, and ends this node's session if the cluster is still reachable. */
  async close(): Promise<void> {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.cancelTick();
    this.closing.abort();
    await Promise.all(this.pendingTasks);
    await Promise.all(this.hosts.map((host) => host.close({ keepsFlows: true })));
    await (await this.core?.catch(() => null))?.close();
  }

  private tick(): void {
    this.cancelTick = this.node.host.clock.after(flowTickMs, () => this.tick());
    for (const host of this.hosts) host.tick();
    if (this.state !== 'serving') return;
    for (const table of [...this.storedTables, ...this.node.tables()]) {
      if (!this.tables.has(keyOf(table))) this.whileBusy(table, () => this.open(table));
    }
  }

  /**
   * Marks the table as busy while `work` opens or removes it. `work` resolves to the table's new host. If it resolves
   * to null or fails, a tick considers the table again after `openRetryDelayMs`.
   */
  private whileBusy(table: TableRef, work: () => Promise<TableHost | null>): void {
    const { clock, logger } = this.node.host;
    const key = keyOf(table);
    const finish = (host: TableHost | null): void => {
      this.pendingTasks.delete(task);
      this.tables.set(key, host);
      if (host === null && this.state !== 'closed')
        clock.after(openRetryDelayMs, () => this.tables.delete(key));
    };
    this.tables.set(key, null);
    const task = work().then(finish, (error: unknown) => {
      if (!(error instanceof AtomixError))
        logger.error({ table: table.name, error: messageOf(error) }, 'cannot host a flow table');
      finish(null);
    });
    this.pendingTasks.add(task);
  }

  private async open(table: TableRef): Promise<TableHost | null> {
    const handle = await this.openHandle(table);
    if (handle === null) return this.remove(table);
    try {
      const folder = await this.folders.ensure(table);
      const onDeleted = (): void => {
        handle.closeInBackground();
        if (this.state === 'closed') return;
        this.whileBusy(table, () => host.close({ keepsFlows: false }).then(() => this.remove(table)));
      };
      const host = new TableHost({ node: this.node, table, handle, folder, onDeleted });
      await host.start();
      return host;
    } catch (error) {
      handle.closeInBackground();
      throw error;
    }
  }

  /** Returns null if the table has been deleted. */
  private async openHandle({ name, id }: TableRef): Promise<HandleState | null> {
    const { clock, clientAddress } = this.node.host;
    const { signal } = this.closing;
    const dial = dialInProcess(this.node);
    const options = { addresses: [clientAddress], discover: false, dial, clock, sessionTimeoutMs, signal };
    const core = await (this.core ??= ClientCore.connect({
      ...options,
      timeoutMs: undefined,
      // The client is connected only once and a failure would be kept, so the attempt must not time out.
      connectTimeoutMs: timeoutMsMax,
    }));
    // A nonzero `owner` lets the handle hold this node's place in the table. '' means the client's own session.
    const holder = { owner: 1, ownerSession: '', isBorrowed: false };
    try {
      return await core.openHandle('FlowTable', name, {
        holder,
        signal,
        defaultTimeoutMs: openTimeoutMs,
        existingId: id,
      });
    } catch (error) {
      if (error instanceof AtomixError && error.code === 'PrimitiveDeleted') return null;
      throw error;
    }
  }

  private async remove(table: TableRef): Promise<null> {
    await this.folders.remove(table);
    this.storedTables = this.storedTables.filter((other) => keyOf(other) !== keyOf(table));
    return null;
  }
}

function keyOf({ partition, id }: Pick<TableRef, 'partition' | 'id'>): string {
  return `${partition}-${id}`;
}
