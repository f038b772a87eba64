// Chooses the masters of a flow table's devices, and balances them over the hosts: the nodes that have joined the
// table. Hosts are identified by their incarnations, which change with each restart.
import { crc32 } from 'node:zlib';
import type { DeviceRecord, FlowHost } from '../../protocol/messages.js';

/** For each host, the number of devices of which it is the master, or is about to be. */
export type Loads = Map<string, number>;

export function loadsOf(hosts: readonly FlowHost[], devices: Iterable<DeviceRecord>): Loads {
  const loads: Loads = new Map(hosts.map(({ incarnation }) => [incarnation, 0]));
  for (const device of devices) adjustLoad(loads, intendedMaster(device), 1);
  return loads;
}

/**
 * Orders the hosts as candidates for a device, with the least loaded host first. The order of the rest differs from
 * device to device, so that a dead node's devices spread over the remaining nodes.
 */
export function candidatesFor(deviceId: string, hosts: readonly FlowHost[], loads: Loads): string[] {
  // CRC is linear, so without the multiplication the hosts would have much the same order for every device.
  const rank = ({ nodeId }: FlowHost): number => Math.imul(crc32(deviceId), crc32(nodeId) | 1) >>> 0;
  const incarnations = hosts.toSorted((a, b) => rank(a) - rank(b)).map(({ incarnation }) => incarnation);
  const first = leastLoaded(incarnations, loads);
  return first === undefined ? [] : [first, ...incarnations.filter((incarnation) => incarnation !== first)];
}

/**
 * Plans the moves that take every device off the hosts that are not in `loads`, and that balance the other hosts to
 * within one device. Returns the new master for each device that moves, and updates `loads`.
 */
export function planMoves(devices: readonly DeviceRecord[], loads: Loads): Map<string, string> {
  const moves = new Map<string, string>();
  const incarnations = [...loads.keys()];
  // First try moves to in-sync replicas, which are quick as those already have the flows. Then try moves to any host.
  for (const isInSyncOnly of [true, false]) {
    for (const device of devices) {
      const from = moves.get(device.deviceId) ?? intendedMaster(device);
      const mustMove = !loads.has(from);
      // This device is already being moved off a master that is not in `loads`. Do not delay that move merely for
      // balance.
      if (!isInSyncOnly && !mustMove && !loads.has(device.master)) continue;
      const to = leastLoaded(
        isInSyncOnly
          ? incarnations.filter((incarnation) => device.inSync.includes(incarnation))
          : incarnations,
        loads,
      );
      // A move helps only if the loads differ by 2 or more. A host that is not in `loads` counts as infinitely loaded.
      if (to === undefined || (loads.get(from) ?? Infinity) - (loads.get(to) ?? 0) < 2) continue;
      adjustLoad(loads, from, -1);
      adjustLoad(loads, to, 1);
      moves.set(device.deviceId, to);
    }
  }
  return moves;
}

/** `successor` is the host to which a planned move is taking the device. It is empty if there is no such move. */
function intendedMaster({ master, successor }: DeviceRecord): string {
  return successor || master;
}

function leastLoaded(incarnations: readonly string[], loads: Loads): string | undefined {
  return incarnations.toSorted((a, b) => (loads.get(a) ?? 0) - (loads.get(b) ?? 0))[0];
}

function adjustLoad(loads: Loads, incarnation: string, change: number): void {
  const load = loads.get(incarnation);
  if (load !== undefined) loads.set(incarnation, load + change);
}
