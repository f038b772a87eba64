// Where a flow table's devices should be. Runs stand for nodes.
import { crc32 } from 'node:zlib';
import type { DeviceRecord, FlowHost } from '../../protocol/messages.js';

/** For each host, how many devices it is master of, or is about to be. */
export type Loads = Map<string, number>;

export function loadsOf(hosts: readonly FlowHost[], devices: Iterable<DeviceRecord>): Loads {
  const loads: Loads = new Map(hosts.map(({ incarnation }) => [incarnation, 0]));
  for (const device of devices) shift(loads, intendedMaster(device), 1);
  return loads;
}

/** The least loaded leads. The rest follow in an order of the device's own, so a dead node's devices scatter. */
export function candidatesFor(deviceId: string, hosts: readonly FlowHost[], loads: Loads): string[] {
  // CRC is linear, so on its own it would put the hosts in much the same order for every device.
  const rank = ({ nodeId }: FlowHost): number => Math.imul(crc32(deviceId), crc32(nodeId) | 1) >>> 0;
  const incarnations = hosts.toSorted((a, b) => rank(a) - rank(b)).map(({ incarnation }) => incarnation);
  const first = leastLoaded(incarnations, loads);
  return first === undefined ? [] : [first, ...incarnations.filter((incarnation) => incarnation !== first)];
}

/** The moves that take every device off a host that is not in `loads`, and even the rest out to within one. */
export function planMoves(devices: readonly DeviceRecord[], loads: Loads): Map<string, string> {
  const moves = new Map<string, string>();
  const incarnations = [...loads.keys()];
  // First to replicas that have the flows already, which is quick, and then to any.
  for (const isCheapOnly of [true, false]) {
    for (const device of devices) {
      const from = moves.get(device.deviceId) ?? intendedMaster(device);
      const isStranded = !loads.has(from);
      if (!isCheapOnly && !isStranded && !loads.has(device.master)) continue;
      const to = leastLoaded(
        isCheapOnly
          ? incarnations.filter((incarnation) => device.inSync.includes(incarnation))
          : incarnations,
        loads,
      );
      if (to === undefined || (loads.get(from) ?? Infinity) - (loads.get(to) ?? 0) < 2) continue;
      shift(loads, from, -1);
      shift(loads, to, 1);
      moves.set(device.deviceId, to);
    }
  }
  return moves;
}

function intendedMaster({ master, successor }: DeviceRecord): string {
  return successor || master;
}

function leastLoaded(incarnations: readonly string[], loads: Loads): string | undefined {
  return incarnations.toSorted((a, b) => (loads.get(a) ?? 0) - (loads.get(b) ?? 0))[0];
}

function shift(loads: Loads, incarnation: string, change: number): void {
  const load = loads.get(incarnation);
  if (load !== undefined) loads.set(incarnation, load + change);
}
