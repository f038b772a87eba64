import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  DeviceRecord,
  type DeviceRemovals,
  type FlowCommand,
  type FlowHost,
  type FlowJoin,
  FlowPage,
  type FlowQuery,
  type HandOver,
  type InSyncChange,
  type MasterMove,
  type Outcome,
} from '../../protocol/messages.js';
import { checkFlowSettings, defaultFlowSettings, flowMessages } from '../../protocol/primitives/flows.js';
import { MasterElector } from './flow-master-elector.js';
import { candidatesFor, loadsOf, planMoves } from './flow-placement.js';
import {
  type ApplyContext,
  type CallContext,
  type PrimitiveType,
  type QueryContext,
  requireKnown,
  type StateMachine,
} from './state-machine.js';
import { encodePages, firstPage, type Page, pageBytes } from './pages.js';
import { numberMap, stringMap, valuesAfter } from '../store/sorted-map.js';

/** Room for all the nodes of a cluster, and for as many again that have been replaced but not yet retired. */
const hostsMax = 2 * limits.nodes;
/**
 * A restore from a backup or a recovery raises devices' terms by only this much. They have 32 bits, and no client uses
 * them as fencing tokens.
 */
const termBump = 10_000;
/** An estimate of the memory that one device's record takes. */
const deviceBytes = 1_000;
const blankDevice = DeviceRecord.decode(new Uint8Array());
const emptyPage: Page<DeviceRecord> = { items: [], hasMore: false };

/**
 * The replicated state of a flow table: its hosts, and a record of each device's master, backups and in-sync set. A
 * host is a node that has joined the table, named by its incarnation (one run of its process). Its `owner` is the
 * handle through which it joined, and is empty while it has no session. The flows themselves are kept outside the Raft
 * log, by node/flows. Records and the list of hosts are never changed in place.
 */
class FlowTableMachine implements StateMachine<'flows'> {
  settings = { ...defaultFlowSettings };
  /** Revisions come from one counter for all devices. An epoch bump sets this floor, and new revisions are above it. */
  private revisionFloor = 0;
  private hosts: readonly FlowHost[] = [];
  private removals: DeviceRemovals | undefined;
  private readonly devices = stringMap<DeviceRecord>();
  /** The same records as `devices`, so that a host can ask for those that changed after the last revision it saw. */
  private readonly byRevision = numberMap<DeviceRecord>();
  private readonly masterElector = new MasterElector();
  private readonly totals = { flows: 0, devicesWithoutMaster: 0, devicesWithoutBackup: 0, rebuilds: 0 };
  /** How many devices each incarnation is the master of. A device that is moving counts for its successor. */
  private readonly loads = new Map<string, number>();

  get bytes(): number {
    return this.devices.size * deviceBytes + this.masterElector.elector.bytes;
  }

  get isEmpty(): boolean {
    return this.devices.isEmpty;
  }

  apply(command: FlowCommand, context: CallContext): Outcome {
    return (
      this.emitIfChanged(context, () => this.execute(requireKnown(command.operation), context)) ??
      this.result(emptyPage)
    );
  }

  query(query: FlowQuery, { isRestoring }: QueryContext = {}): Outcome {
    const operation = requireKnown(query.operation);
    if (operation.$case === 'device') return this.resultFor(operation.value, isRestoring);
    const records =
      operation.$case === 'scan'
        ? valuesAfter(this.devices, operation.value.afterDeviceId)
        : this.byRevision.values((operation.value || 0) + 1);
    return this.result(firstPage(records, pageBytes, recordBytes), isRestoring);
  }

  /** A host that lost its session may only be cut off, so it stays in the in-sync sets until a master removes it. */
  disown(owner: string, context: ApplyContext): void {
    const host = this.hosts.find((other) => other.owner === owner);
    if (host) this.emitIfChanged(context, () => this.changeHost(host, { ...host, owner: '' }));
  }

  configure(settings: Readonly<Record<string, number>>): void {
    this.settings = { ...this.settings, ...settings };
    for (const device of this.devices.valuesArray()) this.updateRecord(device, {});
  }

  figures(): Record<string, number> {
    return { devices: this.devices.size, ...this.totals };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.masterElector.elector.bumpEpoch((term) => term + termBump);
    this.revisionFloor = raise(this.lastRevision);
    for (const device of this.devices.valuesArray()) this.updateRecord({ ...device, revision: 0 }, {});
  }

  freeze(): Iterable<Uint8Array> {
    const [elections, devices] = [this.masterElector.elector.freeze(), this.devices.clone()];
    const { revisionFloor, settings, removals } = this;
    const rest = { hosts: [...this.hosts], settings, removals, hasMore: false, isRestoring: false };
    return (function* pages(): Generator<Uint8Array> {
      yield FlowPage.encode({ part: { $case: 'revisionFloor', value: revisionFloor } }).finish();
      for (const value of elections) yield FlowPage.encode({ part: { $case: 'elections', value } }).finish();
      yield* encodePages(devices.values(), recordBytes, (page) =>
        FlowPage.encode({ part: { $case: 'records', value: { ...rest, devices: page } } }),
      );
    })();
  }

  restore(bytes: Uint8Array): void {
    const part = requireKnown(FlowPage.decode(bytes).part);
    if (part.$case === 'elections') return this.masterElector.elector.restore(part.value);
    if (part.$case === 'revisionFloor')
      return void (this.revisionFloor = Math.max(this.revisionFloor, part.value));
    // A page from a backup file lists no hosts, and must not erase the hosts that have already joined.
    if (part.value.hosts.length > 0) this.hosts = part.value.hosts;
    this.settings = { ...this.settings, ...part.value.settings };
    this.removals ??= part.value.removals;
    for (const device of part.value.devices) this.store(device);
  }

  private get presentHosts(): FlowHost[] {
    return this.hosts.filter(({ owner }) => owner !== '');
  }

  private get stayingHosts(): FlowHost[] {
    return this.presentHosts.filter(({ isLeaving }) => !isLeaving);
  }

  private execute(operation: NonNullable<FlowCommand['operation']>, context: CallContext): Outcome | void {
    const host = this.hosts.find(({ incarnation }) => incarnation === operation.value);
    switch (operation.$case) {
      case 'addDevice':
        return this.addDevice(operation.value);
      case 'removeDevice':
        return this.startRemoval(operation.value);
      case 'move':
        return this.move(operation.value);
      case 'configure':
        return this.configure(operation.value.values);
      case 'join':
        return this.join(operation.value, context);
      case 'leave':
        return host && this.changeHost(host, { ...host, isLeaving: true });
      case 'retire':
        return host && this.changeHost(host, null);
      case 'setInSync':
        return this.setInSync(operation.value);
      case 'handOver':
        return this.handOver(operation.value);
      case 'count':
        for (const { deviceId, flows } of operation.value.counts) {
          const device = this.devices.get(deviceId);
          if (device) this.store({ ...device, flows });
        }
    }
  }

  private addDevice(deviceId: string): Outcome {
    if (this.devices.has(deviceId)) return this.resultFor(deviceId);
    if (this.devices.size >= limits.flowDevices) {
      return failed(
        'LimitExceeded',
        `a flow table may have ${limits.flowDevices} devices. Remove some, or use another table.`,
      );
    }
    const leaving = this.presentHosts
      .filter(({ isLeaving }) => isLeaving)
      .map(({ incarnation }) => incarnation);
    for (const incarnation of [...candidatesFor(deviceId, this.stayingHosts, this.loads), ...leaving]) {
      // `run` adds a candidate at the end of the line. The first becomes the master, and the next ones its backups.
      this.masterElector.nominate('run', deviceId, incarnation);
    }
    const firstTerm = this.removals && this.removals.term + 1;
    this.updateRecord({ ...blankDevice, deviceId, firstTerm }, {});
    return this.resultFor(deviceId);
  }

  /**
   * Only marks the device for removal. The device stays until its master has stopped taking calls, because the master
   * might otherwise acknowledge a write that is then lost.
   */
  private startRemoval(deviceId: string): Outcome {
    const device = this.devices.get(deviceId);
    if (device) this.updateRecord(device, { isRemoving: true });
    return this.resultFor(deviceId);
  }

  private finishRemoval(device: DeviceRecord): void {
    this.revisionFloor = this.lastRevision + 1;
    this.removals = { revision: this.revisionFloor, term: Math.max(this.removals?.term ?? 0, device.term) };
    this.masterElector.elector.forget(device.deviceId);
    this.devices.delete(device.deviceId);
    this.byRevision.delete(device.revision);
    this.updateTotals(device, -1);
  }

  private move({ deviceId, nodeName }: MasterMove): Outcome | void {
    const device = this.devices.get(deviceId);
    const target = this.stayingHosts.find(({ name }) => name === nodeName);
    if (!device)
      return failed(
        'NotFound',
        `the table has no device ${JSON.stringify(deviceId)}. Add a flow to it first.`,
      );
    if (target) return this.startMove(device, target.incarnation);
    const names = this.stayingHosts.map(({ name }) => name).join(', ');
    return failed(
      'NotFound',
      `no node named ${JSON.stringify(nodeName)} serves this table now. Choose from: ${names}.`,
    );
  }

  private join({ host, replaces }: FlowJoin, context: CallContext): Outcome | void {
    const joining = requireKnown(host);
    const earlier = this.hosts.find(({ nodeId }) => nodeId === joining.nodeId);
    if (earlier && earlier.incarnation !== joining.incarnation && earlier.incarnation !== replaces) {
      return failed('Conflict', 'another incarnation of this node has joined since.');
    }
    if (!earlier && this.hosts.length >= hostsMax)
      return failed('LimitExceeded', 'the table has too many hosts.');
    this.changeHost(earlier, { ...joining, owner: context.registerOwner() });
  }

  /**
   * Adds a host (no `before`), changes it or removes it (no `after`), and rebalances. A replaced or retired incarnation
   * leaves every in-sync set.
   */
  private changeHost(before: FlowHost | undefined, after: FlowHost | null): void {
    this.hosts = [...this.hosts.filter((host) => host !== before), ...(after ? [after] : [])];
    const deadIncarnation = before?.incarnation === after?.incarnation ? undefined : before?.incarnation;
    if (before && (deadIncarnation || after?.owner === '')) this.masterElector.evict(before.incarnation);
    for (const device of this.devices.valuesArray()) {
      if (after?.owner) this.masterElector.nominate('run', device.deviceId, after.incarnation);
      this.updateRecord(device, {
        inSync: device.inSync.filter((incarnation) => incarnation !== deadIncarnation),
      });
    }
    const devices = this.devices.valuesArray();
    for (const [deviceId, incarnation] of planMoves(devices, loadsOf(this.stayingHosts, devices))) {
      this.startMove(this.devices.get(deviceId) as DeviceRecord, incarnation);
    }
  }

  /** Starts a planned move. The successor first becomes a backup, and the master hands over once it is in sync. */
  private startMove(device: DeviceRecord, successor: string): void {
    // `promote` moves a candidate to the front of the line, and leaves the master as it is.
    if (successor !== device.master) this.masterElector.nominate('promote', device.deviceId, successor);
    this.updateRecord(device, { successor });
  }

  private setInSync({ deviceId, revision, incarnations, isRebuilt }: InSyncChange): void {
    const device = this.devices.get(deviceId);
    if (device?.revision !== revision) return;
    // `activeTerm` is the last term whose master took writes. Only a term's first in-sync set counts as a rebuild.
    const rebuilds = device.rebuilds + Number(isRebuilt && device.activeTerm !== device.term);
    const inSync = this.hosts
      .map(({ incarnation }) => incarnation)
      .filter((incarnation) => incarnations.includes(incarnation));
    // Passing revision 0 forces a new revision even if nothing changed, so the master learns that this was applied.
    this.updateRecord({ ...device, revision: 0 }, { inSync, activeTerm: device.term, rebuilds });
  }

  /** The master has stopped taking calls in this term. If the successor has gone, the same master gets a new term. */
  private handOver({ deviceId, term }: HandOver): void {
    const device = this.devices.get(deviceId);
    if (device?.term !== term || device.master === '') return;
    if (device.isRemoving) return this.finishRemoval(device);
    // `anoint` makes a candidate the master at once, in a new term.
    this.masterElector.nominate(
      'anoint',
      deviceId,
      device.inSync.includes(device.successor) ? device.successor : device.master,
    );
    this.updateRecord(device, {});
  }

  /**
   * Applies `changes` and the device's election to its record. The record gets the next revision if it changes, or if
   * `before` has revision 0, which is how a caller forces a new revision.
   */
  private updateRecord(before: DeviceRecord, changes: Partial<DeviceRecord>): void {
    const { term, leader: master = '', candidates } = this.masterElector.election(before.deviceId);
    const staying = this.stayingHosts.map(({ incarnation }) => incarnation);
    const others = candidates
      .map(({ nodeId }) => nodeId)
      .filter((incarnation) => incarnation !== master && staying.includes(incarnation));
    const { successor: wanted = before.successor } = changes;
    const successor = others.includes(wanted) ? wanted : '';
    const after = {
      ...before,
      ...changes,
      term,
      master,
      successor,
      backups: others.slice(0, this.settings.backups),
    };
    if (before.revision > 0 && JSON.stringify(after) === JSON.stringify(before)) return;
    this.store({ ...after, revision: this.lastRevision + 1 });
  }

  private get lastRevision(): number {
    return Math.max(this.revisionFloor, this.byRevision.maxKey() ?? 0);
  }

  private store(device: DeviceRecord): void {
    const before = this.devices.get(device.deviceId);
    if (before) this.updateTotals(before, -1);
    this.byRevision.delete(before?.revision ?? 0);
    this.devices.set(device.deviceId, device);
    this.byRevision.set(device.revision, device);
    this.updateTotals(device, 1);
  }

  private updateTotals(
    { flows, rebuilds, master, successor, term, activeTerm, backups, inSync }: DeviceRecord,
    sign: 1 | -1,
  ): void {
    const { totals, loads } = this;
    totals.flows += sign * flows;
    totals.rebuilds += sign * rebuilds;
    if (master === '' || activeTerm !== term) totals.devicesWithoutMaster += sign;
    if (backups.length === 0 || backups.some((incarnation) => !inSync.includes(incarnation)))
      totals.devicesWithoutBackup += sign;
    const load = (loads.get(successor || master) ?? 0) + sign;
    if (load === 0) loads.delete(successor || master);
    else loads.set(successor || master, load);
  }

  /** Runs `change`, and emits an event if it changed anything. The event prompts the hosts to read the changes. */
  private emitIfChanged<Result>({ events }: ApplyContext, change: () => Result): Result {
    const [revision, hosts, settings] = [this.lastRevision, this.hosts, this.settings];
    const result = change();
    if (revision !== this.lastRevision || hosts !== this.hosts || settings !== this.settings) {
      events.emit({ $case: 'flows', value: {} });
    }
    return result;
  }

  private resultFor(deviceId: string, isRestoring: boolean = false): Outcome {
    const device = this.devices.get(deviceId);
    return this.result({ items: device ? [device] : [], hasMore: false }, isRestoring);
  }

  private result({ items: devices, hasMore }: Page<DeviceRecord>, isRestoring: boolean = false): Outcome {
    return {
      $case: 'flows',
      value: {
        devices,
        hasMore,
        isRestoring,
        hosts: [...this.hosts],
        settings: this.settings,
        removals: this.removals,
      },
    };
  }
}

/** A rough size of the encoded record, which decides how many records go in a page. */
function recordBytes({ deviceId, backups, inSync }: DeviceRecord): number {
  return 80 + deviceId.length + 20 * (backups.length + inSync.length);
}

/** Keeps only the settings. A restore adds the devices again when it writes their flows. */
function adaptBackupPage(bytes: Uint8Array): Uint8Array {
  const part = requireKnown(FlowPage.decode(bytes).part);
  const settings = part.$case === 'records' ? part.value.settings : {};
  const value = { settings, hosts: [], devices: [], hasMore: false, isRestoring: false };
  return FlowPage.encode({ part: { $case: 'records', value } }).finish();
}

export const flowTableType: PrimitiveType<'flows'> = {
  ...flowMessages,
  kind: 'FlowTable',
  isHosted: true,
  create: () => new FlowTableMachine(),
  addsData: ({ operation }) => operation?.$case === 'addDevice',
  adaptBackupPage,
  checkSettings: checkFlowSettings,
  gauges: [
    {
      name: 'atomix_flow_table_devices',
      figure: 'devices',
      help: 'Devices that have had a flow and have not been removed.',
    },
    {
      name: 'atomix_flow_table_flows',
      figure: 'flows',
      help: 'Flows of all devices, as of the last backup period.',
    },
    {
      name: 'atomix_flow_table_devices_without_backup',
      figure: 'devicesWithoutBackup',
      help: 'Devices with no backup, or one that is not in sync.',
    },
    {
      name: 'atomix_flow_table_devices_without_master',
      figure: 'devicesWithoutMaster',
      help: 'Devices that take no calls.',
    },
    {
      name: 'atomix_flow_table_rebuilds',
      figure: 'rebuilds',
      help: 'How often a device was taken from checkpoints.',
    },
  ],
};
