import type { Clock } from '../../base/clock.js';
import type { FlowHost, FlowMessage, ReplicaAsk } from '../../protocol/messages.js';
import { ReplicationStream } from './replication-stream.js';

export type SendAsks = (to: FlowHost, exchange: number, asks: ReplicaAsk[]) => void;

/** The hosts of one table (the nodes that have joined it), and this node's replication streams to them. */
export class TablePeers {
  hosts: readonly FlowHost[] = [];
  hostIncarnations: readonly string[] = [];
  /** The hosts that have a session, which is what a non-empty `owner` shows. */
  presentIncarnations: readonly string[] = [];
  /** Two streams for each host's incarnation, so that a replica that is catching up (bulk) delays no write (urgent). */
  private readonly streams = new Map<string, readonly [bulk: ReplicationStream, urgent: ReplicationStream]>();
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
    for (const incarnation of this.streams.keys()) {
      if (!hosts.some((host) => host.incarnation === incarnation)) this.streams.delete(incarnation);
    }
  }

  streamTo(incarnation: string, isUrgent: boolean): ReplicationStream {
    const streams =
      this.streams.get(incarnation) ??
      ([this.createStream(incarnation), this.createStream(incarnation)] as const);
    this.streams.set(incarnation, streams);
    return streams[isUrgent ? 1 : 0];
  }

  isSilent(incarnation: string): boolean {
    return this.streams.get(incarnation)?.some((stream) => stream.isSilent) ?? false;
  }

  receive({ fromIncarnation, exchange, answers }: FlowMessage): void {
    for (const stream of this.streams.get(fromIncarnation) ?? []) stream.receive(exchange, answers);
  }

  tick(): void {
    for (const streams of this.streams.values()) for (const stream of streams) stream.tick();
  }

  private createStream(incarnation: string): ReplicationStream {
    return new ReplicationStream({
      defer: (task) => this.clock.defer(task),
      nextExchange: () => ++this.lastExchange,
      send: (exchange, asks): void => {
        const host = this.hosts.find((other) => other.incarnation === incarnation);
        if (host) this.sendAsks(host, exchange, asks);
      },
    });
  }
}
