// The IPC messages between a supervisor and its node, and the node's side of the exchange.
import { FaultList } from '../../protocol/messages.js';
import type { DiskInjector } from './disk-injector.js';
import type { TransportInjector } from './transport-injector.js';

/** From the supervisor to the node: the complete list of faults that the node must now apply. */
export interface FaultUpdate {
  readonly sequence: number;
  /** An encoded FaultList. */
  readonly base64: string;
}

/** The parts of the node's process that inject faults. */
export interface Injectors {
  readonly transport: TransportInjector;
  readonly disk: DiskInjector;
}

/** From the node to the supervisor. A number confirms the update with that sequence. 'wantsOrders' asks for updates. */
export type NodeReport = number | 'wantsOrders' | 'listening';

/** Runs in the node, and applies the supervisor's updates. Resolves after the first, so faults survive a restart. */
export function applySupervisorUpdates({ transport, disk }: Injectors): Promise<void> {
  const report = (what: NodeReport): unknown => process.connected && process.send?.(what);
  return new Promise((resolve) => {
    process.on('message', ({ sequence, base64 }: FaultUpdate) => {
      const { faults } = FaultList.decode(Buffer.from(base64, 'base64'));
      transport.setFaults(faults);
      disk.setFaults(faults);
      report(sequence);
      resolve();
    });
    if (process.connected) report('wantsOrders');
    else resolve();
    process.once('disconnect', () => {
      // The supervisor is gone, so the node is about to stop. Nothing else would heal a disk fault, which could delay
      // the stop and keep the data folder locked.
      disk.setFaults([]);
      resolve();
    });
  });
}
