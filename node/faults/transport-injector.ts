import Denque from 'denque';
import { type Cancel, type Clock, noop } from '../../base/clock.js';
import { limits } from '../../protocol/limits.js';
import type { Fault } from '../../protocol/messages.js';
import { chanceSampler, delaySampler } from './samplers.js';

/** How long a reordered message waits for another to overtake it. */
const reorderTimeoutMs = 200;

type Deliver = (message: Buffer) => void;
type RandomEffectKind = 'drop' | 'reorder' | 'duplicate' | 'corrupt';

interface Rule {
  readonly fault: Fault;
  readonly affectsNextMessage?: () => boolean;
  readonly delayMs?: () => number;
}

/** Injects network faults into the messages that a node receives from peers. A cut also blocks outgoing messages. */
export class TransportInjector {
  private rules: Rule[] = [];
  private cutFrom = new Set<string>();
  private cutTo = new Set<string>();
  private readonly delays: MessageDelayer;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
    this.delays = new MessageDelayer(clock);
  }

  /** Replaces the active faults. A fault that stays active keeps its sampler, so its random sequence continues. */
  setFaults(faults: readonly Fault[]): void {
    const earlier = new Map(this.rules.map((rule) => [identityOf(rule.fault), rule]));
    this.rules = faults.map((fault) => earlier.get(identityOf(fault)) ?? ruleOf(fault));
    const cuts = faults.filter(({ effect }) => effect?.$case === 'cut');
    this.cutFrom = new Set(cuts.flatMap(({ fromPeers }) => fromPeers));
    this.cutTo = new Set(cuts.flatMap(({ toPeers }) => toPeers));
    if (!this.rules.some((rule) => rule.delayMs)) this.delays.flush();
  }

  isCutFrom(peerAddress: string): boolean {
    return this.cutFrom.has(peerAddress);
  }

  isCutTo(peerAddress: string): boolean {
    return this.cutTo.has(peerAddress);
  }

  /** Wraps the message handler of one incoming connection, so that the faults apply to the connection's messages. */
  wrap(deliver: Deliver): Deliver {
    const queue: DelayQueue = { waiting: new Denque(), deliver, cancel: noop };
    const send = (message: Buffer): void => {
      const delayMs = this.rules.reduce((sumMs, rule) => sumMs + (rule.delayMs?.() ?? 0), 0);
      this.delays.add(queue, message, delayMs);
    };
    const reorderer = this.reorderer(send);
    return (message) => {
      if (this.shouldInject('drop')) return;
      if (this.shouldInject('duplicate')) send(message);
      reorderer(this.shouldInject('corrupt') ? this.withFlippedBit(message) : message);
    };
  }

  private reorderer(send: Deliver): Deliver {
    let releaseHeld: Cancel | null = null;
    return (message) => {
      if (releaseHeld !== null || !this.shouldInject('reorder')) {
        send(message);
        return releaseHeld?.();
      }
      const cancelTimer = this.clock.after(reorderTimeoutMs, () => releaseHeld?.());
      releaseHeld = (): void => {
        releaseHeld = null;
        cancelTimer();
        send(message);
      };
    };
  }

  private shouldInject(effectKind: RandomEffectKind): boolean {
    return this.rules.some(
      ({ fault, affectsNextMessage }) => fault.effect?.$case === effectKind && affectsNextMessage?.(),
    );
  }

  private withFlippedBit(message: Buffer): Buffer {
    const copy = Buffer.from(message);
    const bit = Math.floor(this.clock.random() * copy.length * 8);
    copy[bit >> 3] = (copy[bit >> 3] ?? 0) ^ (1 << (bit & 7));
    return copy;
  }
}

/** The delayed messages of one connection. */
interface DelayQueue {
  readonly waiting: Denque<{ readonly message: Buffer; readonly dueMs: number }>;
  readonly deliver: Deliver;
  cancel: Cancel;
}

/** Delays messages but keeps their order. As on a TCP connection, a delayed message holds up later messages. */
class MessageDelayer {
  private readonly nonEmptyQueues = new Set<DelayQueue>();
  private bytes = 0;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  add(queue: DelayQueue, message: Buffer, delayMs: number): void {
    if (delayMs === 0 && queue.waiting.isEmpty()) return queue.deliver(message);
    // Past the limit a message is dropped, so that a long delay cannot exhaust the memory of the node.
    if (this.bytes + message.length > limits.faultBytesDelayed) return;
    this.bytes += message.length;
    queue.waiting.push({ message, dueMs: this.clock.nowMs() + delayMs });
    if (!this.nonEmptyQueues.has(queue)) this.deliverUpTo(queue, this.clock.nowMs());
  }

  flush(): void {
    for (const queue of this.nonEmptyQueues) this.deliverUpTo(queue, Infinity);
  }

  private deliverUpTo(queue: DelayQueue, nowMs: number): void {
    queue.cancel();
    this.nonEmptyQueues.add(queue);
    for (let next = queue.waiting.peekFront(); next; next = queue.waiting.peekFront()) {
      if (next.dueMs > nowMs) {
        const resume = (): void => this.deliverUpTo(queue, this.clock.nowMs());
        queue.cancel = this.clock.after(next.dueMs - nowMs, resume);
        return;
      }
      queue.waiting.shift();
      this.bytes -= next.message.length;
      queue.deliver(next.message);
    }
    this.nonEmptyQueues.delete(queue);
  }
}

function identityOf({ id, seed, effect }: Fault): string {
  return JSON.stringify([id, seed, effect]);
}

function ruleOf(fault: Fault): Rule {
  const { effect, seed } = fault;
  if (effect?.$case === 'delay') return { fault, delayMs: delaySampler(effect.value, seed) };
  if (effect && 'probability' in effect.value)
    return { fault, affectsNextMessage: chanceSampler(effect.value, seed) };
  return { fault };
}
