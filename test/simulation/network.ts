import type { Dial } from '../../client/connection/transport.js';
import type { Envelope } from '../../protocol/messages.js';
import type { Machine } from './machine.js';
import type { Scheduler, SimProcess } from './scheduler.js';

export const healthyConditions = { loss: 0, duplication: 0, meanDelayMs: 0.5, straggling: 0 };

export const healthyClientLink = { requestDelayMs: 0.5, replyDelayMs: 0.5, loss: 0 };

/** TCP sends a lost packet again after this long, and all that is behind it waits. */
const retransmitMs = 200;

/** The way between one client and every node. The delays are means. */
type ClientLink = typeof healthyClientLink & {
  requestsStalledUntilMs: number;
  repliesStalledUntilMs: number;
};

/** How many milliseconds longer a message takes, or null if it is lost. */
export type MessageFilter = (from: string, to: string, envelope: Envelope) => number | null;

interface Connection {
  readonly machine: Machine;
  /** Tells the client, unless `silently`. */
  readonly sever: (silently: boolean) => void;
}

/** Peer messages are independent datagrams. Client connections are ordered streams, as over TCP. */
export class Network {
  conditions = healthyConditions;
  messageFilter: MessageFilter | null = null;
  /** Each is "from>to". */
  readonly cuts = new Set<string>();
  /** By machine, how much later its peers' messages reach it. */
  readonly inboundDelaysMs = new Map<string, number>();
  private readonly clientLinks = new Map<SimProcess, ClientLink>();
  readonly connections = new Set<Connection>();
  readonly machines = new Map<string, Machine>();

  constructor(private readonly scheduler: Scheduler) {}

  send(from: string, to: string, envelope: Envelope, carrier: SimProcess) {
    const { random } = this.scheduler;
    const { loss, duplication, meanDelayMs, straggling } = this.conditions;
    const extraDelayMs = this.messageFilter ? this.messageFilter(from, to, envelope) : 0;
    if (extraDelayMs === null || this.cuts.has(`${from}>${to}`) || random.chance(loss)) return;
    do {
      // A straggler can outlive several terms, and the process that it was sent to.
      const delayMs = random.exponential(random.chance(straggling) ? 2_000 : meanDelayMs);
      const arrive = () => this.machines.get(to)?.post((node) => node.receive(envelope));
      this.scheduler.add(carrier, extraDelayMs + delayMs + (this.inboundDelaysMs.get(to) ?? 0), arrive);
    } while (random.chance(duplication));
  }

  clientLinkOf(client: SimProcess) {
    const link = this.clientLinks.get(client) ?? {
      ...healthyClientLink,
      requestsStalledUntilMs: 0,
      repliesStalledUntilMs: 0,
    };
    this.clientLinks.set(client, link);
    return link;
  }

  dialer(client: SimProcess): Dial {
    return (address, handlers) => {
      const machine = this.machines.get(address)!;
      const server = machine.node ? machine.process : null;
      let state: 'open' | 'silent' | 'closed' = 'open';
      const link = this.clientLinkOf(client);
      const upstream = this.orderedStream(() => [
        link.requestDelayMs,
        link.loss,
        link.requestsStalledUntilMs,
      ]);
      const downstream = this.orderedStream(() => [link.replyDelayMs, link.loss, link.repliesStalledUntilMs]);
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

  private orderedStream(conditions: () => [meanDelayMs: number, loss: number, stalledUntilMs: number]) {
    const { scheduler } = this;
    let lastAtMs = 0;
    return (receiver: SimProcess, task: () => void) => {
      const [meanDelayMs, loss, stalledUntilMs] = conditions();
      let delayMs = scheduler.random.exponential(meanDelayMs);
      for (let waitMs = retransmitMs; loss > 0 && scheduler.random.chance(loss); waitMs *= 2)
        delayMs += Math.min(waitMs, 3_000);
      lastAtMs = Math.max(lastAtMs + 0.001, stalledUntilMs, scheduler.nowMs + delayMs);
      scheduler.add(receiver, lastAtMs - scheduler.nowMs, task);
    };
  }
}
