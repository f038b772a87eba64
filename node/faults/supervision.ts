// What a supervisor and its node say to each other.
import { FaultList } from '../../protocol/messages.js';
import type { TransportInjector } from './transport-injector.js';

export interface Order {
  readonly sequence: number;
  /** An encoded FaultList. */
  readonly base64: string;
}

/** A number confirms that order. */
export type NodeReport = number | 'wantsOrders' | 'listening';

/** For the node. Resolves once the faults that were in force before it started are so again. */
export function obeySupervisor(injector: TransportInjector): Promise<void> {
  const report = (what: NodeReport): unknown => process.connected && process.send?.(what);
  return new Promise((resolve) => {
    process.on('message', ({ sequence, base64 }: Order) => {
      injector.set(FaultList.decode(Buffer.from(base64, 'base64')).faults);
      report(sequence);
      resolve();
    });
    if (process.connected) report('wantsOrders');
    else resolve();
    process.once('disconnect', resolve);
  });
}
