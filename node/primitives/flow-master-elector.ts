import type { Election, ElectorCommand, ElectorResult } from '../../protocol/messages.js';
import { ElectorMachine } from './elector.js';
import type { CallContext } from './state-machine.js';

type Operation = NonNullable<ElectorCommand['operation']>;

const discardEvents = { emit: (): void => undefined, skip: (): void => undefined };

/**
 * Elects the master of each device. It wraps a leader elector whose topics are devices, and whose candidates are
 * incarnations: single runs of a node's process.
 */
export class MasterElector {
  readonly elector = new ElectorMachine();

  election(deviceId: string): Election {
    const { value } = this.elector.query({ operation: { $case: 'get', value: deviceId } });
    return (value as ElectorResult).elections[0] as Election;
  }

  /** `run` adds a candidate, `promote` moves it to the front of the line, and `anoint` makes it master at once. */
  nominate(how: 'run' | 'promote' | 'anoint', deviceId: string, incarnation: string): void {
    this.apply({ $case: how, value: { topic: deviceId, nodeId: incarnation } }, incarnation);
  }

  evict(incarnation: string): void {
    this.apply({ $case: 'evict', value: incarnation }, incarnation);
  }

  private apply(operation: Operation, incarnation: string): void {
    // An elector uses the time only for display, and the flow table emits its own events, so neither is needed here.
    const context: CallContext = {
      nowMs: 0,
      wallMs: 0,
      events: discardEvents,
      owner: incarnation,
      registerOwner: () => incarnation,
      addPage: () => undefined,
    };
    this.elector.apply({ operation }, context);
  }
}
