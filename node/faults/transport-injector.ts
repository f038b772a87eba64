import Denque from 'denque';
import { type Cancel, type Clock, nothing } from '../../base/clock.js';
import { limits } from '../../protocol/limits.js';
import type { Fault } from '../../protocol/messages.js';
import { chanceDraws, delayDraws } from './draws.js';

/** How long a reordered message waits for another to overtake it. */
const overtakeWithinMs = 200;

type Deliver = (message: Buffer) => void;
type Mishap = 'drop' | 'reorder' | 'duplicate' | 'corrupt';

interface Rule {
  readonly fault: Fault;
  readonly hits?: () => boolean;
  readonly delayMs?: () => number;
}

/** Injects network faults into the messages that a node receives from peers. A cut also blocks outgoing messages. */
export class TransportInjector {
  private rules: Rule[] = [];
  private readonly cutFrom = new Set<string>();
  private readonly cutTo = new Set<string>();
  private readonly delays: Delays;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
    this.delays = new Delays(clock);
  }

  /** Replaces the active faults. A fault that stays active keeps its sampler, so its random sequence continues. */
  set(faults: readonly Fault[]): void {
    const earlier = new Map(this.rules.map((rule) => [identityOf(rule.fault), rule]));
    this.rules = faults.map((fault) => earlier.get(identityOf(fault)) ?? ruleOf(fault));
    this.cutFrom.clear();
    this.cutTo.clear();
    for (const { fromPeers, toPeers } of faults.filter(({ effect }) => effect?.$case === 'cut')) {
      for (const peer of fromPeers) this.cutFrom.add(peer);
      for (const peer of toPeers) this.cutTo.add(peer);
    }
    if (!this.rules.some((rule) => rule.delayMs)) this.delays.flush();
  }

  isCutFrom(peerAddress: string): boolean {
    return this.cutFrom.has(peerAddress);
  }

  isCutTo(peerAddress: string): boolean {
    return this.cutTo.has(peerAddress);
  }

  /** Wraps the message handler of one incoming connection, so that the faults apply to the connection's messages. */
  disturb(deliver: Deliver): Deliver {
    const line: Line = { waiting: new Denque(), deliver, cancel: nothing };
    const send = (message: Buffer): void => {
      const delayMs = this.rules.reduce((sumMs, rule) => sumMs + (rule.delayMs?.() ?? 0), 0);
      this.delays.add(line, message, delayMs);
    };
    const reorderer = this.reorderer(send);
    return (message) => {
      if (this.injectionMutex('drop')) return;
      if (this.injectionMutex('duplicate')) send(message);
      reorderer(this.injectionMutex('corrupt') ? this.withFlippedBit(message) : message);
    };
  }

  private reorderer(send: Deliver): Deliver {
    let releaseHeld: Cancel | null = null;
    return (message) => {
      if (releaseHeld !== null || !this.injectionMutex('reorder')) {
        send(message);
        return releaseHeld?.();
      }
      const cancelTimer = this.clock.after(overtakeWithinMs, () => releaseHeld?.());
      releaseHeld = (): void => {
        releaseHeld = null;
        cancelTimer();
        send(message);
      };
    };
  }

  private injectionMutex(mishap: Mishap): boolean {
    return this.rules.some(({ fault, hits }) => fault.effect?.$case === mishap && hits?.());
  }

  private withFlippedBit(message: Buffer): Buffer {
    const copy = Buffer.from(message);
    const bit = Math.floor(this.clock.random() * copy.length * 8);
    copy[bit >> 3] = (copy[bit >> 3] ?? 0) ^ (1 << (bit & 7));
    return copy;
  }
}

/** The delayed messages of one connection. */
interface Line {
  readonly waiting: Denque<{ readonly message: Buffer; readonly dueMs: number }>;
  readonly deliver: Deliver;
  cancel: Cancel;
}

/** Delays messages but keeps their order. As on a TCP connection, a delayed message holds up later messages. */
class Delays {
  private readonly busy = new Set<Line>();
  private bytes = 0;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  add(line: Line, message: Buffer, delayMs: number): void {
    if (delayMs === 0 && line.waiting.isEmpty()) return line.deliver(message);
    if (this.bytes + message.length > limits.faultBytesDelayed) return;
    this.bytes += message.length;
    line.waiting.push({ message, dueMs: this.clock.nowMs() + delayMs });
    if (!this.busy.has(line)) this.deliverUpTo(line, this.clock.nowMs());
  }

  flush(): void {
    for (const line of this.busy) this.deliverUpTo(line, Infinity);
  }

  private deliverUpTo(line: Line, nowMs: number): void {
    line.cancel();
    this.busy.add(line);
    for (let next = line.waiting.peekFront(); next; next = line.waiting.peekFront()) {
      if (next.dueMs > nowMs) {
        line.cancel = this.clock.after(next.dueMs - nowMs, () => this.deliverUpTo(line, this.clock.nowMs()));
        return;
      }
      line.waiting.shift();
      this.bytes -= next.message.length;
      line.deliver(next.message);
    }
    this.busy.delete(line);
  }
}

function identityOf({ id, seed, effect }: Fault): string {
  return JSON.stringify([id, seed, effect]);
}

function ruleOf(fault: Fault): Rule {
  const { effect, seed } = fault;
  if (effect?.$case === 'delay') return { fault, delayMs: delayDraws(effect.value, seed) };
  if (effect && 'probability' in effect.value) return { fault, hits: chanceDraws(effect.value, seed) };
  return { fault };
}
