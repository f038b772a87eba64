// What a supervisor and its node say to each other.
import { FaultList } from '../../protocol/messages.js';
import type { DiskInjector } from './disk-injector.js';
import type { TransportInjector } from './transport-injector.js';

export interface Order {
  readonly sequence: number;
  /** An encoded FaultList. */
  readonly base64: string;
}

/** The parts of a node that make faults. */
export interface Injectors {
  readonly transport: TransportInjector;
  readonly disk: DiskInjector;
}

/** A number confirms that order. */
export type NodeReport = number | 'wantsOrders' | 'listening';

/** For the node. Resolves once the faults that were in force before it started are so again. */
export function obeySupervisor({ transport, disk }: Injectors): Promise<void> {
  const report = (what: NodeReport): unknown => process.connected && process.send?.(what);
  return new Promise((resolve) => {
    process.on('message', ({ sequence, base64 }: Order) => {
      const { faults } = FaultList.decode(Buffer.from(base64, 'base64'));
      transport.set(faults);
      disk.set(faults);
      report(sequence);
      resolve();
    });
    if (process.connected) report('wantsOrders');
    else resolve();
    process.once('disconnect', () => {
      // The node now stops. Nobody is left to end a disk fault, which would keep the data folder locked meanwhile.
      disk.set([]);
      resolve();
    });
  });
}
