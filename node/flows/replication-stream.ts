// Carries the replication of flow tables to one other node. An "ask" is a request about one device. A device's flows are
// divided into 128 buckets, and a bucket's "digest" is its version (a master's term and a Lamport time), and not a hash.
import { limits } from '../../protocol/limits.js';
import type { ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { ByteBudget } from './backlog.js';

/** Counted in this node's ticks, and not in time, so that a pause of this node is not blamed on the peer. */
const silentAfterTicks = 15;
/** An unanswered message is resent after 3 ticks, and then at every sixth tick. */
const isResendDue = (ticks: number): boolean => ticks === 3 || ticks % 6 === 0;

/** The estimated sizes, once encoded, of an ask's fixed fields and of one device's 128 digests. */
const askBytes = 64;
const digestBytes = 2_100;
/** Every answer may carry digests, and all the answers must fit in one message. */
const asksMax = 384;

/** Exchanges asks (requests) and answers about one device with one other replica, over a `ReplicationStream`. */
export interface AskSender {
  readonly isClosed: boolean;
  /** Returns null if there is nothing to send now. */
  nextAsk(budget: ByteBudget): ReplicaAsk | null;
  handleAnswer(answer: ReplicaAnswer): void;
}

export interface ReplicationStreamParts {
  readonly send: (exchange: number, asks: ReplicaAsk[]) => void;
  readonly defer: (task: () => void) => void;
  /** An exchange is one message of asks and its reply. The number matches the two. */
  readonly nextExchange: () => number;
}

interface InFlightMessage {
  readonly exchange: number;
  readonly asks: ReplicaAsk[];
  readonly senders: AskSender[];
  ticks: number;
}

/**
 * Batches the asks of many devices into messages to one node. One message is in flight at a time, and it is resent
 * until it is answered.
 */
export class ReplicationStream {
  private readonly scheduled = new Set<AskSender>();
  private inFlight: InFlightMessage | null = null;
  private isFlushDue = false;
  private readonly parts: ReplicationStreamParts;

  constructor(parts: ReplicationStreamParts) {
    this.parts = parts;
  }

  get isSilent(): boolean {
    return (this.inFlight?.ticks ?? 0) >= silentAfterTicks;
  }

  schedule(sender: AskSender): void {
    this.scheduled.add(sender);
    this.flushSoon();
  }

  receive(exchange: number, answers: readonly ReplicaAnswer[]): void {
    const { inFlight } = this;
    if (inFlight?.exchange !== exchange) return;
    this.inFlight = null;
    for (const [position, answer] of answers.entries()) inFlight.senders[position]?.handleAnswer(answer);
    this.flushSoon();
  }

  tick(): void {
    const { inFlight } = this;
    if (inFlight === null) return;
    // No sender wants the answer any more, so treat the message as answered and let the next one go.
    if (inFlight.senders.every(({ isClosed }) => isClosed)) return this.receive(inFlight.exchange, []);
    if (!isResendDue(++inFlight.ticks)) return;
    this.parts.send(inFlight.exchange, inFlight.asks);
    for (const sender of this.scheduled) {
      if (sender.isClosed) this.scheduled.delete(sender);
    }
  }

  private flushSoon(): void {
    if (this.isFlushDue || this.inFlight || this.scheduled.size === 0) return;
    this.isFlushDue = true;
    this.parts.defer(() => this.flush());
  }

  private flush(): void {
    this.isFlushDue = false;
    const budget = { bytes: limits.batchBytes };
    const inFlight: InFlightMessage = {
      exchange: this.parts.nextExchange(),
      asks: [],
      senders: [],
      ticks: 0,
    };
    for (const sender of this.scheduled) {
      if (budget.bytes <= 0 || inFlight.asks.length === asksMax) break;
      this.scheduled.delete(sender);
      const ask = sender.isClosed ? null : sender.nextAsk(budget);
      if (ask === null) continue;
      // `pull` holds a new master's digests, with which it asks for the buckets that are newer than its own.
      budget.bytes -= askBytes + ask.deviceId.length + (ask.pull.length > 0 ? digestBytes : 0);
      inFlight.asks.push(ask);
      inFlight.senders.push(sender);
    }
    if (inFlight.asks.length === 0) return;
    this.inFlight = inFlight;
    this.parts.send(inFlight.exchange, inFlight.asks);
  }
}
