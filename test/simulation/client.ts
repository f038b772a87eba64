import { Atomix } from '../../client/atomix.js';
import { ClientCore, type CoreOptions } from '../../client/client-core.js';
import type { SimProcess } from './scheduler.js';
import type { World } from './world.js';

/** The production client, on the simulated network. */
export async function connectClient(world: World, process: SimProcess, options: Partial<CoreOptions> = {}) {
  const core = await ClientCore.connect({
    addresses: world.machines.map((machine) => machine.name),
    discover: true,
    dial: world.network.dialer(process),
    clock: process,
    timeoutMs: 120_000,
    sessionTimeoutMs: 15_000,
    ...options,
  });
  return new Atomix(core);
}
