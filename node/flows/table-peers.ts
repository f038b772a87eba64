import type { Clock } from '../../client/clock.js';
import type { FlowHost, ReplicaAsk, FlowMessage } from '../../protocol/messages.js';
import { Lane } from './lane.js';

export type SendAsks = (to: FlowHost, exchange: number, asks: ReplicaAsk[]) => void;

/** One table's lanes to the other nodes. */
export class TablePeers {
  hosts: readonly FlowHost[] = [];
  hostRuns: readonly string[] = [];
  presentRuns: readonly string[] = [];
  private readonly lanes = new Map<string, readonly [bulk: Lane, urgent: Lane]>();
  private lastExchange = 0;
  private readonly clock: Clock;
  private readonly sendAsks: SendAsks;

  constructor(clock: Clock, sendAsks: SendAsks) {
    this.clock = clock;
    this.sendAsks = sendAsks;
  }

  setHosts(hosts: readonly FlowHost[]): void {
    this.hosts = hosts;
    this.hostRuns = hosts.map(({ run }) => run);
    this.presentRuns = hosts.filter(({ owner }) => owner !== '').map(({ run }) => run);
    for (const run of this.lanes.keys()) {
      if (!hosts.some((host) => host.run === run)) this.lanes.delete(run);
    }
  }

  lane(run: string, isUrgent: boolean): Lane {
    const lanes = this.lanes.get(run) ?? ([this.newLane(run), this.newLane(run)] as const);
    this.lanes.set(run, lanes);
    return lanes[isUrgent ? 1 : 0];
  }

  isSilent(run: string): boolean {
    return this.lanes.get(run)?.some((lane) => lane.isSilent) ?? false;
  }

  receive({ fromRun, exchange, answers }: FlowMessage): void {
    for (const lane of this.lanes.get(fromRun) ?? []) lane.receive(exchange, answers);
  }

  tick(): void {
    for (const lanes of this.lanes.values()) for (const lane of lanes) lane.tick();
  }

  private newLane(run: string): Lane {
    return new Lane({
      defer: (task) => this.clock.defer(task),
      nextExchange: () => ++this.lastExchange,
      send: (exchange, asks): void => {
        const host = this.hosts.find((other) => other.run === run);
        if (host) this.sendAsks(host, exchange, asks);
      },
    });
  }
}
