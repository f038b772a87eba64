import { limits } from '../../protocol/limits.js';
import type { ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { Budget } from './backlog.js';

/** Counted in ticks of the table's host, and not in time, so that a pause of this node is not blamed on the peer. */
const silentAfterTicks = 15;
const resendAtTicks = (ticks: number): boolean => ticks === 3 || ticks % 6 === 0;

const askBytes = 64;
const digestBytes = 2_100;
/** Every answer may carry digests, and all the answers must fit in one message. */
const asksMax = 384;

/** Exchanges asks (requests) and answers about one device with one other replica, over a `ReplicationStream`. */
export interface Talker {
  readonly isClosed: boolean;
  /** Returns null if there is nothing to send now. */
  ask(budget: Budget): ReplicaAsk | null;
  hear(answer: ReplicaAnswer): void;
}

export interface LaneParts {
  readonly send: (exchange: number, asks: ReplicaAsk[]) => void;
  readonly defer: (task: () => void) => void;
  readonly nextExchange: () => number;
}

interface Flight {
  readonly exchange: number;
  readonly asks: ReplicaAsk[];
  readonly talkers: Talker[];
  ticks: number;
}

/**
 * Batches the asks of many devices into messages to one node. One message is in flight at a time, and it is resent
 * until it is answered.
 */
export class Lane {
  private readonly awake = new Set<Talker>();
  private flight: Flight | null = null;
  private isFlushDue = false;
  private readonly parts: LaneParts;

  constructor(parts: LaneParts) {
    this.parts = parts;
  }

  get isSilent(): boolean {
    return (this.flight?.ticks ?? 0) >= silentAfterTicks;
  }

  wake(talker: Talker): void {
    this.awake.add(talker);
    this.flushSoon();
  }

  receive(exchange: number, answers: readonly ReplicaAnswer[]): void {
    const { flight } = this;
    if (flight?.exchange !== exchange) return;
    this.flight = null;
    for (const [position, answer] of answers.entries()) flight.talkers[position]?.hear(answer);
    this.flushSoon();
  }

  tick(): void {
    const { flight } = this;
    if (flight === null) return;
    if (flight.talkers.every(({ isClosed }) => isClosed)) return this.receive(flight.exchange, []);
    if (!resendAtTicks(++flight.ticks)) return;
    this.parts.send(flight.exchange, flight.asks);
    for (const talker of this.awake) {
      if (talker.isClosed) this.awake.delete(talker);
    }
  }

  private flushSoon(): void {
    if (this.isFlushDue || this.flight || this.awake.size === 0) return;
    this.isFlushDue = true;
    this.parts.defer(() => this.flush());
  }

  private flush(): void {
    this.isFlushDue = false;
    const budget = { bytes: limits.batchBytes };
    const flight: Flight = { exchange: this.parts.nextExchange(), asks: [], talkers: [], ticks: 0 };
    for (const talker of this.awake) {
      if (budget.bytes <= 0 || flight.asks.length === asksMax) break;
      this.awake.delete(talker);
      const ask = talker.isClosed ? null : talker.ask(budget);
      if (ask === null) continue;
      budget.bytes -= askBytes + ask.deviceId.length + (ask.pull.length > 0 ? digestBytes : 0);
      flight.asks.push(ask);
      flight.talkers.push(talker);
    }
    if (flight.asks.length === 0) return;
    this.flight = flight;
    this.parts.send(flight.exchange, flight.asks);
  }
}
