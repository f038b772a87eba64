import { backoffMs, sleep } from '../../base/clock.js';
import { invalid } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { FlowResult } from '../../protocol/messages.js';
import { checkDeviceId, flowMessages, type StoredFlowSettings } from '../../protocol/primitives/flows.js';
import { Calls, MultiStepCall } from '../calls/calls.js';
import { awaitPromise, type Coroutine, promiseOf } from '../calls/coroutine.js';
import { FlowCaller } from '../flows/flow-caller.js';
import { FlowDevice, replicasOf } from '../flows/flow-device.js';
import type { DeviceReplicas, FlowTableSettings } from '../flows/flow-types.js';
import { wipeRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { definedSettings } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

const removalPollRange = { minMs: 5, maxMs: 100 };

/**
 * A table that stores the flow rules of network devices. One node is the master of each device, and copies
 * the device's flows to backup nodes. Open a table with `Atomix.flowTable()`.
 *
 * Flows do not pass through the Raft log. If every in-sync replica of a device dies, the writes since the
 * last checkpoint are lost.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const table = await atomix.flowTable('flows');
 * const device = table.device('of:0000000000000001');
 * await device.add(flowRule({ deviceId: device.id, appId: 7, priority: 100 }));
 * for await (const { deviceId } of table.devices()) console.log(deviceId); // of:0000000000000001
 * ```
 */
export class FlowTable extends DistributedPrimitive {
  private readonly calls = new Calls(this.runner, flowMessages);
  private readonly caller = new FlowCaller(this.runner.handle);

  /** Returns `FLOW_TABLE`. */
  primitiveType(): PrimitiveType {
    return 'FLOW_TABLE';
  }

  /**
   * Returns the object through which you read and write one device's flows. This method does not call the
   * cluster. The table gains the device when the device's first flow is added.
   *
   * @throws {AtomixError} `InvalidArgument` if `deviceId` is empty.
   * @throws {AtomixError} `LimitExceeded` if `deviceId` is longer than 253 bytes.
   */
  device(deviceId: string): FlowDevice {
    checkDeviceId(deviceId);
    return new FlowDevice(deviceId, this.caller, this.calls);
  }

  /**
   * Iterates over the table's devices in the order of their ids, and gives each device's master and backups.
   * A device stays listed until `removeDevice`. The devices are fetched a page at a time, and the timeout
   * applies to each page.
   */
  devices(options?: CallOptions): AsyncGenerator<DeviceReplicas, void> {
    return this.scanDevices(new MultiStepCall(), options);
  }

  /**
   * Removes a device with all its flows, and frees its place in the table. Returns false if the table has no
   * such device. A flow that is added later creates the device afresh.
   *
   * @throws {AtomixError} `OutcomeUnknown` if the timeout passes first, as while the device has no master. The
   * removal then completes once the device has a master.
   */
  removeDevice(deviceId: string, options?: CallOptions): Promise<boolean> {
    return this.runner.run(() => this.removeAndWait(deviceId, options));
  }

  /** Returns the table's current replication settings. */
  settings(options?: CallOptions): Promise<FlowTableSettings> {
    return this.runner.run(
      // Every answer carries the settings, so ask for the empty id, which no device has.
      () => this.calls.read({ $case: 'device', value: '' }, options),
      ({ settings }) => flowSettingsOf(settings as unknown as StoredFlowSettings),
    );
  }

  /**
   * Changes the given settings for every handle, and leaves the other settings as they are. If the table has
   * a FlowTable resource, the operator restores the resource's settings.
   *
   * @throws {AtomixError} `InvalidArgument` if a setting is unknown or out of range.
   */
  configure({ acknowledge, ...rest }: Partial<FlowTableSettings>, options?: CallOptions): Promise<void> {
    return this.runner.runVoid(() => {
      if (![undefined, 'Backups', 'Master'].includes(acknowledge))
        throw invalid('acknowledge must be Backups or Master.');
      if ('waitsForBackups' in rest)
        throw invalid('a flow table has no setting waitsForBackups. Use acknowledge.');
      const given = { ...rest, waitsForBackups: acknowledge && Number(acknowledge === 'Backups') };
      return this.calls.write({ $case: 'configure', value: { values: definedSettings(given) } }, options);
    });
  }

  /**
   * Removes every flow, by purging one device after another. The call is not atomic, and the timeout applies
   * to each step. The devices stay listed, and the settings stay.
   *
   * @throws {AtomixError} `OutcomeUnknown` if a step fails after some devices have been purged.
   */
  async destroy(options?: CallOptions): Promise<void> {
    const timed = this.runner.timedOptions(options, wipeRules);
    const call = new MultiStepCall();
    for await (const { deviceId } of this.scanDevices(call, timed)) {
      const purged = this.device(deviceId).purge(timed);
      await promiseOf(call.write(awaitPromise(purged)));
    }
  }

  private *removeAndWait(deviceId: string, options: CallOptions | undefined): Coroutine<boolean> {
    const { clock } = this.runner.handle;
    const budget = this.runner.timeBudget(options);
    const call = new MultiStepCall();
    const { devices } = yield* call.write(
      this.calls.write({ $case: 'removeDevice', value: deviceId }, budget()),
    );
    const firstTerm = devices[0]?.firstTerm;
    // Poll until the device is gone. If it is removed and added again between two polls, its `firstTerm` differs, which
    // also ends the wait.
    for (let [record] = devices, tries = 1; record && record.firstTerm === firstTerm; tries++) {
      // `budget()` never gives less than 1 ms, so 1 ms means that the call's timeout has run out.
      if (budget().timeoutMs === 1)
        throw new AtomixError(
          'OutcomeUnknown',
          'the device will be removed once it has a master that serves.',
        );
      yield* awaitPromise(sleep(clock, backoffMs(clock, tries, removalPollRange)));
      [record] = (yield* call.read(this.calls.read({ $case: 'device', value: deviceId }, budget()))).devices;
    }
    return devices.length > 0;
  }

  private async *scanDevices(
    call: MultiStepCall,
    options?: CallOptions,
  ): AsyncGenerator<DeviceReplicas, void> {
    for (let afterDeviceId: string | undefined, hasMore = true; hasMore;) {
      const scan = this.calls.read({ $case: 'scan', value: { afterDeviceId } }, options);
      const page: FlowResult = await promiseOf(call.read(scan));
      for (const record of page.devices) yield replicasOf(record, page.hosts);
      afterDeviceId = page.devices.at(-1)?.deviceId;
      hasMore = page.hasMore;
    }
  }
}

/** @internal */
export function flowSettingsOf({ waitsForBackups, ...rest }: StoredFlowSettings): FlowTableSettings {
  return { ...rest, acknowledge: waitsForBackups ? 'Backups' : 'Master' };
}
