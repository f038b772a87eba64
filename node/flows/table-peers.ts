import type { Clock } from '../../base/clock.js';
import type { FlowHost, FlowMessage, ReplicaAsk } from '../../protocol/messages.js';
import { Lane } from './lane.js';

export type SendAsks = (to: FlowHost, exchange: number, asks: ReplicaAsk[]) => void;

/** The hosts of one table, and this node's replication streams to them. */
export class TablePeers {
  hosts: readonly FlowHost[] = [];
  hostIncarnations: readonly string[] = [];
  presentIncarnations: readonly string[] = [];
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
    this.hostIncarnations = hosts.map(({ incarnation }) => incarnation);
    this.presentIncarnations = hosts
      .filter(({ owner }) => owner !== '')
      .map(({ incarnation }) => incarnation);
    for (const incarnation of this.lanes.keys()) {
      if (!hosts.some((host) => host.incarnation === incarnation)) this.lanes.delete(incarnation);
    }
  }

  lane(incarnation: string, isUrgent: boolean): Lane {
    const lanes =
      this.lanes.get(incarnation) ?? ([this.newLane(incarnation), this.newLane(incarnation)] as const);
    this.lanes.set(incarnation, lanes);
    return lanes[isUrgent ? 1 : 0];
  }

  isSilent(incarnation: string): boolean {
    return this.lanes.get(incarnation)?.some((lane) => lane.isSilent) ?? false;
  }

  receive({ fromIncarnation, exchange, answers }: FlowMessage): void {
    for (const lane of this.lanes.get(fromIncarnation) ?? []) lane.receive(exchange, answers);
  }

  tick(): void {
    for (const lanes of this.lanes.values()) for (const lane of lanes) lane.tick();
  }

  private newLane(incarnation: string): Lane {
    return new Lane({
      defer: (task) => this.clock.defer(task),
      nextExchange: () => ++this.lastExchange,
      send: (exchange, asks): void => {
        const host = this.hosts.find((other) => other.incarnation === incarnation);
        if (host) this.sendAsks(host, exchange, asks);
      },
    });
  }
}
