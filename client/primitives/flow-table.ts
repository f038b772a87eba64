import { invalid } from '../../protocol/checks.js';
import type { FlowResult } from '../../protocol/messages.js';
import { checkDeviceId, flowMessages, type StoredFlowSettings } from '../../protocol/primitives/flows.js';
import { Calls, MultiStepCall } from '../calls/calls.js';
import { awaitPromise, promiseOf } from '../calls/coroutine.js';
import { FlowCaller } from '../flows/flow-caller.js';
import { FlowDevice, replicasOf } from '../flows/flow-device.js';
import type { DeviceReplicas, FlowTableSettings } from '../flows/flow-types.js';
import type { CallOptions } from '../options.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/** The flow rules of many devices. Each device has a master among the nodes, which copies its flows to backups. */
export class FlowTable extends DistributedPrimitive {
  private readonly calls = new Calls(this.runner, flowMessages);
  private readonly caller = new FlowCaller(this.runner.handle);

  primitiveType(): PrimitiveType {
    return 'FLOW_TABLE';
  }

  /** The table has the device from its first `add` on. */
  device(deviceId: string): FlowDevice {
    checkDeviceId(deviceId);
    return new FlowDevice(deviceId, this.caller, this.calls);
  }

  /** In the order of their ids. The timeout is for each page. */
  devices(options?: CallOptions): AsyncGenerator<DeviceReplicas, void> {
    return this.scanDevices(new MultiStepCall(), options);
  }

  settings(options?: CallOptions): Promise<FlowTableSettings> {
    return this.runner.run(
      () => this.calls.read({ $case: 'device', value: '' }, options),
      ({ settings }) => {
        const { waitsForBackups, ...rest } = settings as unknown as StoredFlowSettings;
        return { ...rest, acknowledge: waitsForBackups ? 'Backups' : 'Master' };
      },
    );
  }

  /** Changes the given settings, for every handle. A FlowTable resource puts its own back. */
  configure({ acknowledge, ...rest }: Partial<FlowTableSettings>, options?: CallOptions): Promise<void> {
    return this.runner.perform(() => {
      if (![undefined, 'Backups', 'Master'].includes(acknowledge))
        throw invalid('acknowledge must be Backups or Master.');
      if ('waitsForBackups' in rest)
        throw invalid('a flow table has no setting waitsForBackups. Use acknowledge.');
      const given = { ...rest, waitsForBackups: acknowledge && Number(acknowledge === 'Backups') };
      const values = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
      return this.calls.write(
        { $case: 'configure', value: { values: values as Record<string, number> } },
        options,
      );
    });
  }

  /** Purges each device in turn. */
  async destroy(options?: CallOptions): Promise<void> {
    const call = new MultiStepCall();
    for await (const { deviceId } of this.scanDevices(call, options)) {
      const purged = this.device(deviceId).purge(options ?? {});
      await promiseOf(call.write(awaitPromise(purged)));
    }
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
