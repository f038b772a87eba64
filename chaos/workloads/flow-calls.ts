import { flowEntry, flowRule } from '../../client/flows/flow-rule.js';
import type { FlowRule } from '../../client/flows/flow-types.js';
import type { FlowTable } from '../../client/primitives/flow-table.js';
import type { Process } from '../history/recorder.js';
import type { KeyedCalls } from './keyed-workload.js';

/** A key has the form `DEVICE/FLOW`. Every rule has the creation time 0, so that no call is ignored as outdated. */
export function ruleOf(key: string): FlowRule {
  const [deviceId = '', name] = key.split('/');
  return flowRule({ deviceId, appId: 1, priority: 100, selector: { name }, created: 0 });
}

/** The recorded calls on a flow table. A flow's packet count serves as its value, and is unique to each write. */
export function flowCalls(
  table: FlowTable,
  process: Pick<Process, 'call'>,
  nextValue: () => number,
): KeyedCalls {
  const deviceOf = (key: string): ReturnType<FlowTable['device']> => table.device(ruleOf(key).deviceId);
  const add = (key: string): Promise<boolean> => {
    const packets = nextValue();
    const entry = flowEntry(ruleOf(key), { packets, created: 0 });
    return process.call('add', [key, packets], () =>
      deviceOf(key)
        .add(entry)
        .then(() => []),
    );
  };
  const update = (key: string): Promise<boolean> => {
    const packets = nextValue();
    return process.call('update', [key, packets], async () => [
      await deviceOf(key).update(ruleOf(key), (entry) => {
        const found = entry.packets;
        entry.packets = packets;
        return found;
      }),
    ]);
  };
  const remove = (key: string): Promise<boolean> =>
    process.call('delete', [key], async () => [(await deviceOf(key).remove(ruleOf(key)))?.packets ?? null]);
  return {
    read: (key) =>
      process.call('read', [key], async () => [
        (await deviceOf(key).getFlowEntry(ruleOf(key)))?.packets ?? null,
      ]),
    writes: [add, update, remove],
  };
}
