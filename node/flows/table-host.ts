import { messageOf } from '../../base/errors.js';
import type { HandleState } from '../../client/calls/handle-state.js';
import { FlowCaller } from '../../client/flows/flow-caller.js';
import type { Session } from '../../client/session/session.js';
import { limits } from '../../protocol/limits.js';
import type { DeviceRecord, FlowHost, FlowMessage } from '../../protocol/messages.js';
import { serversOf } from '../../protocol/placement.js';
import { defaultFlowSettings, type StoredFlowSettings } from '../../protocol/primitives/flows.js';
import { Checkpoints } from './checkpoints.js';
import { DeviceFlowTable } from './device-flow-table.js';
import { DeviceReplica } from './device-replica.js';
import { DeviceService } from './device-service.js';
import { type FlowNode, flowTickMs, type TableRef } from './flow-node.js';
import type { ReplicationStream } from './replication-stream.js';
import { hasLeftCluster, hostListProposal } from './host-list.js';
import type { Proposal, TableContext } from './table-context.js';
import { TableLog, type TableView } from './table-log.js';
import { TablePeers } from './table-peers.js';

/**
 * How long other nodes have to appear. After that, a new device starts without them, and a node that has been removed
 * from the cluster is retired, which takes it off the table's list of hosts.
 */
const joinGraceTicks = 50;
/** How often devices forget the old batches of calls that they keep in order to recognize a client's resend. */
const batchExpiryIntervalTicks = 600;
/** An estimate of the memory that a device takes besides its flows. */
const deviceMemoryBytes = 8_000;

export interface TableHostParts {
  readonly node: FlowNode;
  readonly table: TableRef;
  readonly handle: HandleState;
  readonly folder: string;
  readonly onDeleted: () => void;
}

/**
 * Runs one flow table on one node: follows the table's state in the Raft log, holds the devices' replicas, and writes
 * checkpoints. That state lists the table's hosts, which are the nodes that have joined it, and has a record of each
 * device's master and backups. A view is one reading of that state. `node.host` is unrelated: it is the node's I/O.
 */
export class TableHost implements TableContext {
  readonly incarnation: string;
  readonly table: TableRef;
  readonly devices = new Map<string, DeviceService>();
  settings: StoredFlowSettings = defaultFlowSettings;
  isCheckpointFailing = false;
  hasSilentPeers = false;
  /** Whether the cluster is being restored from a backup file. */
  isRestoring = false;
  /** An estimate of the memory that the table's flows take, as of the last tick. */
  bytes = 0;
  /** No removed device had a higher term. */
  removedTerm = 0;
  private isStopping = false;
  private isClosed = false;
  private ticks = 0;
  /** Infinity until the first view has arrived. */
  private ticksAtFirstView = Infinity;
  /**
   * This node's latest entry in the table's list of hosts. `session` is this node's session at the time of that view,
   * or null if the view did not list the node as having one.
   */
  private own: { readonly host: FlowHost; readonly session: Session | null } | null = null;
  private saving: Promise<void> | null = null;
  private isHostChangePending = false;
  private readonly masteredReplicas = new Set<DeviceReplica>();
  private readonly reportedCounts = new WeakMap<object, number>();
  private readonly peers: TablePeers;
  private readonly log: TableLog;
  private readonly checkpoints: Checkpoints;
  private readonly caller: FlowCaller;
  private readonly parts: TableHostParts;

  constructor(parts: TableHostParts) {
    const { node, table, handle, folder, onDeleted } = parts;
    const { disk, clock, tuning } = node.host;
    this.parts = parts;
    this.incarnation = node.incarnation;
    this.table = table;
    this.caller = new FlowCaller(handle);
    this.peers = new TablePeers(clock, ({ nodeId, incarnation }, exchange, asks) =>
      this.send(nodeId, incarnation, { exchange, asks, answers: [] }),
    );
    this.log = new TableLog(handle, { onView: (view) => this.applyView(view), onDeleted });
    this.checkpoints = new Checkpoints({
      disk,
      folder,
      slackBytes: tuning.snapshotAfterBytes,
      replicas: () => this.replicas(),
    });
  }

  get hostIncarnations(): readonly string[] {
    return this.peers.hostIncarnations;
  }

  get presentIncarnations(): readonly string[] {
    return this.peers.presentIncarnations;
  }

  get expectsHosts(): boolean {
    const { node } = this.parts;
    const hasJoined = (nodeId: string): boolean => this.peers.hosts.some((host) => host.nodeId === nodeId);
    const isExpected = ({ id }: { id: string }): boolean => node.isReachable(id) && !hasJoined(id);
    return this.isInJoinGracePeriod && serversOf(node.nodeList()).some(isExpected);
  }

  get mayBeRetired(): boolean {
    const { own } = this;
    return own !== null && !own.session?.hasLease && hasLeftCluster(own.host, this.parts.node.nodeList());
  }

  /** Whether draining is over: this node has no role in any device, or no staying node could take its roles. */
  get isDrained(): boolean {
    // A host without an `owner` has lost its session.
    const canHandOver = this.peers.hosts.some(
      ({ incarnation, owner, isLeaving }) => incarnation !== this.incarnation && owner !== '' && !isLeaving,
    );
    return !canHandOver || !this.replicas().some((replica) => replica.isListed);
  }

  /** Counts this master's devices that are moving or not fully replicated, plus 1 if this node has yet to join. */
  get pendingCount(): number {
    const { node } = this.parts;
    // Only a node that can hold partitions is due to join. A device with a `successor` is moving to that node.
    const isDue = serversOf(node.nodeList()).some(({ id }) => id === node.id);
    const unsettled = [...this.masteredReplicas].filter(
      ({ isFullyReplicated, record }) => !isFullyReplicated || record.successor !== '',
    );
    return unsettled.length + Number(isDue && !this.presentIncarnations.includes(this.incarnation));
  }

  replicas(): DeviceReplica[] {
    return [...this.devices.values()].map(({ replica }) => replica);
  }

  /** Loads the checkpoints before joining the table, so that a rebuild which reads this node finds them. */
  async start(): Promise<void> {
    const isIntact = await this.checkpoints.load((deviceId) => this.getOrCreateDevice(deviceId).replica);
    if (!isIntact)
      this.parts.node.host.logger.warn({ table: this.table.name }, 'a checkpoint of flows is cut short');
    void this.log.watch();
  }

  streamTo(incarnation: string, isUrgent: boolean): ReplicationStream {
    return this.peers.streamTo(incarnation, isUrgent);
  }

  wallClockMs(): number {
    return this.parts.node.host.clock.wallClockMs();
  }

  isSilent(incarnation: string): boolean {
    return this.peers.isSilent(incarnation);
  }

  isUp(incarnation: string): boolean {
    const host = this.peers.hosts.find((other) => other.incarnation === incarnation);
    return host !== undefined && host.owner !== '' && this.parts.node.isReachable(host.nodeId);
  }

  propose(proposal: Proposal): void {
    void this.log.propose(proposal);
  }

  receive(fromId: string, message: FlowMessage): void {
    const { fromIncarnation, toIncarnation, exchange, asks } = message;
    if (toIncarnation !== this.incarnation || this.isClosed) return;
    // A message carries either asks (requests) or their answers.
    if (asks.length === 0) return this.peers.receive(message);
    const budget = { bytes: limits.batchBytes };
    const answers = asks.map((ask) => this.getOrCreateDevice(ask.deviceId).replica.answer(ask, budget));
    this.send(fromId, fromIncarnation, { exchange, asks: [], answers });
  }

  tick(): void {
    const isDue = (periodMs: number): boolean => this.ticks % Math.ceil(periodMs / flowTickMs) === 0;
    this.ticks++;
    const due = {
      isBackupDue: isDue(this.settings.backupPeriodMs),
      isAntiEntropyDue: isDue(this.settings.antiEntropyPeriodMs),
    };
    this.updateMemoryEstimate();
    this.peers.tick();
    this.hasSilentPeers = this.peers.hosts.some(({ incarnation }) => this.isSilent(incarnation));
    for (const { masterTerm } of this.masteredReplicas) masterTerm?.tick(due);
    if (this.ticks % batchExpiryIntervalTicks === 0) this.forgetUnused();
    if (!due.isBackupDue) return;
    this.reportCounts();
    for (const { replica } of this.devices.values()) replica.endBackupPeriod();
    this.saving ??= this.save().finally(() => (this.saving = null));
  }

  /** Asks for this node's devices to be moved to other nodes. */
  leave(): void {
    this.isStopping = true;
    this.reconcileHostList();
  }

  async close({ keepsFlows }: { keepsFlows: boolean }): Promise<void> {
    this.isClosed = true;
    for (const { table } of this.devices.values()) table.close();
    await this.saving;
    if (keepsFlows) await this.save();
    await this.checkpoints.close();
  }

  private updateMemoryEstimate(): void {
    this.bytes = this.devices.size * deviceMemoryBytes;
    for (const { replica } of this.devices.values()) this.bytes += replica.buckets.memoryBytes;
  }

  private forgetUnused(): void {
    for (const [deviceId, device] of this.devices) {
      device.expireOldBatches(this.parts.node.host.clock.nowMs());
      if (device.isUnused && device.replica.term <= this.removedTerm) this.devices.delete(deviceId);
    }
  }

  private removeUnlisted(records: readonly DeviceRecord[]): void {
    const listedIds = new Set(records.map(({ deviceId }) => deviceId));
    for (const [deviceId, { replica }] of this.devices) {
      if (listedIds.has(deviceId)) continue;
      replica.remove(this.removedTerm);
      this.masteredReplicas.delete(replica);
    }
  }

  private noteOwnEntry(hosts: readonly FlowHost[]): void {
    const found = hosts.find(({ incarnation }) => incarnation === this.incarnation);
    const host = found ?? this.own?.host;
    if (host)
      this.own = { host, session: found?.owner ? this.parts.handle.options.partition.session() : null };
  }

  private applyView({ hosts, settings, devices, isRestoring, removals, isComplete }: TableView): void {
    if (this.isClosed) return;
    this.isRestoring = isRestoring;
    if (this.ticksAtFirstView === Infinity) this.clampCheckpointsTo(devices);
    this.ticksAtFirstView = Math.min(this.ticksAtFirstView, this.ticks);
    this.settings = { ...defaultFlowSettings, ...settings };
    this.peers.setHosts(hosts);
    this.noteOwnEntry(hosts);
    this.removedTerm = removals?.term ?? 0;
    if (isComplete && removals) this.removeUnlisted(devices);
    for (const record of devices) {
      const { replica } = this.getOrCreateDevice(record.deviceId);
      const isRebuilt = replica.masterTerm !== null && record.rebuilds > replica.record.rebuilds;
      replica.update(record);
      if (replica.masterTerm) this.masteredReplicas.add(replica);
      else this.masteredReplicas.delete(replica);
      const fields = { table: this.table.name, device: record.deviceId };
      if (isRebuilt)
        this.parts.node.host.logger.warn(
          fields,
          'no in-sync replica was left, so the flows are rebuilt from checkpoints',
        );
    }
    this.reconcileHostList();
  }

  /**
   * Lowers any terms in the loaded checkpoints that are ahead of the Raft log (see `clampCheckpointTo`). This is done
   * at the first view, which lists every device. That view arrives before this incarnation joins the table, so no peer
   * has read the copies yet.
   */
  private clampCheckpointsTo(records: readonly DeviceRecord[]): void {
    const recordsById = new Map(records.map((record) => [record.deviceId, record]));
    for (const [deviceId, { replica }] of this.devices) replica.clampCheckpointTo(recordsById.get(deviceId));
  }

  private reconcileHostList(): void {
    if (this.isHostChangePending || this.ticksAtFirstView === Infinity) return;
    const { node } = this.parts;
    const proposal = hostListProposal({
      self: { nodeId: node.id, name: node.host.name, incarnation: this.incarnation },
      isStopping: this.isStopping,
      hosts: this.peers.hosts,
      nodeList: node.nodeList(),
      mayBeUp: (nodeId) => this.isInJoinGracePeriod || node.isReachable(nodeId),
    });
    if (proposal === null) return;
    this.isHostChangePending = true;
    void this.log.propose(proposal).then(() => (this.isHostChangePending = false));
  }

  private get isInJoinGracePeriod(): boolean {
    return this.ticks < this.ticksAtFirstView + joinGraceTicks;
  }

  /** Writes each changed count of flows to the Raft log, from which listings of devices and metrics read it. */
  private reportCounts(): void {
    const counts = [...this.masteredReplicas].flatMap(({ masterTerm, buckets, record }) => {
      if (masterTerm?.phase !== 'active' || this.reportedCounts.get(masterTerm) === buckets.count) return [];
      this.reportedCounts.set(masterTerm, buckets.count);
      return { deviceId: record.deviceId, flows: buckets.count };
    });
    if (counts.length > 0) this.log.proposeInBackground({ $case: 'count', value: { counts } });
  }

  private async save(): Promise<void> {
    try {
      await this.checkpoints.save();
      this.isCheckpointFailing = false;
    } catch (error) {
      const fields = { table: this.table.name, error: messageOf(error) };
      if (!this.isCheckpointFailing)
        this.parts.node.host.logger.error(fields, 'cannot write a checkpoint of flows');
      this.isCheckpointFailing = true;
    }
  }

  private getOrCreateDevice(deviceId: string): DeviceService {
    const existing = this.devices.get(deviceId);
    if (existing) return existing;
    const replica = new DeviceReplica(deviceId, this);
    const device = new DeviceService(
      replica,
      new DeviceFlowTable(replica, () => this.caller.list(deviceId, undefined)),
      () => this.parts.node.isFull(),
    );
    this.devices.set(deviceId, device);
    return device;
  }

  private send(
    nodeId: string,
    toIncarnation: string,
    content: Pick<FlowMessage, 'exchange' | 'asks' | 'answers'>,
  ): void {
    const { partition, id: primitiveId } = this.table;
    this.parts.node.send(nodeId, partition, {
      ...content,
      primitiveId,
      fromIncarnation: this.incarnation,
      toIncarnation,
    });
  }
}
