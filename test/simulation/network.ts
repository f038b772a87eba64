import type { Dial } from '../../client/connection/stream.js';
import type { Envelope } from '../../protocol/messages.js';
import type { Machine } from './machine.js';
import type { Scheduler, SimProcess } from './scheduler.js';

export const calmWeather = { loss: 0, duplication: 0, meanDelayMs: 0.5, straggling: 0 };

/** How many milliseconds longer a message takes, or null if it is lost. */
export type Detour = (from: string, to: string, envelope: Envelope) => number | null;

interface Connection {
  readonly machine: Machine;
  /** Tells the client, unless `silently`. */
  readonly sever: (silently: boolean) => void;
}

/** Peer messages are independent datagrams. Client connections are ordered streams, as over TCP. */
export class Network {
  weather = calmWeather;
  detour: Detour | null = null;
  /** Each is "from>to". */
  readonly cuts = new Set<string>();
  readonly connections = new Set<Connection>();
  readonly machines = new Map<string, Machine>();

  constructor(private readonly scheduler: Scheduler) {}

  send(from: string, to: string, envelope: Envelope, carrier: SimProcess) {
    const { random } = this.scheduler;
    const { loss, duplication, meanDelayMs, straggling } = this.weather;
    const detourMs = this.detour ? this.detour(from, to, envelope) : 0;
    if (detourMs === null || this.cuts.has(`${from}>${to}`) || random.chance(loss)) return;
    do {
      // A straggler can outlive several terms, and the process that it was sent to.
      const delayMs = random.exponential(random.chance(straggling) ? 2_000 : meanDelayMs);
      const arrive = () => this.machines.get(to)?.post((node) => node.receive(envelope));
      this.scheduler.add(carrier, detourMs + delayMs, arrive);
    } while (random.chance(duplication));
  }

  dialer(client: SimProcess): Dial {
    return (address, handlers) => {
      const machine = this.machines.get(address)!;
      const server = machine.node ? machine.process : null;
      let state: 'open' | 'silent' | 'closed' = 'open';
      const [upstream, downstream] = [this.orderedLane(), this.orderedLane()];
      const close = () => {
        state = 'closed';
        this.connections.delete(connection);
      };
      const end = () => {
        if (state === 'closed') return;
        close();
        handlers.onEnd('connection reset');
      };
      const connection = {
        machine,
        sever: (silently: boolean) => {
          if (state === 'open') state = 'silent';
          if (!silently) downstream(client, end);
        },
      };
      this.connections.add(connection);
      if (server === null) connection.sever(false);
      return {
        close,
        send: (request) => {
          if (state !== 'open' || server === null) return;
          upstream(server, () =>
            machine.node?.handle(request, (reply) => {
              if (state !== 'open') return;
              downstream(
                client,
                () => state === 'closed' || handlers.onResponse({ ...reply, id: request.id }),
              );
            }),
          );
        },
      };
    };
  }

  private orderedLane() {
    const { scheduler } = this;
    let lastAtMs = 0;
    return (receiver: SimProcess, task: () => void) => {
      lastAtMs = Math.max(lastAtMs + 0.001, scheduler.nowMs + scheduler.random.exponential(0.5));
      scheduler.add(receiver, lastAtMs - scheduler.nowMs, task);
    };
  }
}
