import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { type Poll, type Reply, reply, type ResponseBody } from '../../protocol/messages.js';
import type { EventLog } from './event-history.js';
import { primitiveDeleted, type PrimitiveRegistry } from './primitive-registry.js';

/** A poll with no events is answered after this long, so that a listener can tell silence from a lost connection. */
export const pollWaitMs = 2_000;

export type Respond = (reply: Reply) => void;

interface Waiter {
  readonly poll: Poll;
  readonly untilMs: number;
  readonly respond: Respond;
}

/** The long polls that wait at a leader. A listener asks for one page of events at a time, so nothing queues here. */
export class Polls {
  count = 0;
  private readonly waiters = new Map<EventLog, Set<Waiter>>();
  private readonly primitives: PrimitiveRegistry;

  constructor(primitives: PrimitiveRegistry) {
    this.primitives = primitives;
  }

  add(poll: Poll, nowMs: number, respond: Respond): void {
    const events = this.primitives.byId.get(poll.primitiveId)?.events;
    if (events === undefined) return respond(reply(primitiveDeleted));
    const waiter = {
      poll: { ...poll },
      untilMs: nowMs + (poll.untilSequence === undefined ? pollWaitMs : 0),
      respond,
    };
    this.waiters.set(events, (this.waiters.get(events) ?? new Set<Waiter>()).add(waiter));
    this.count++;
    this.serve(events, waiter, nowMs);
  }

  wake(changed: Iterable<EventLog>, nowMs: number): void {
    for (const events of changed) {
      for (const waiter of this.waiters.get(events) ?? []) this.serve(events, waiter, nowMs);
    }
  }

  tick(nowMs: number): void {
    for (const [events, waiters] of this.waiters) {
      for (const waiter of waiters) {
        // Waiters are in order of arrival, so the later waiters are not due either.
        if (waiter.untilMs > nowMs) break;
        this.serve(events, waiter, nowMs);
      }
    }
  }

  /** Call this only when the leader steps down. The waiters are not removed, so this object must not be used again. */
  failAll(failure: Reply): void {
    for (const waiters of this.waiters.values()) {
      for (const waiter of waiters) waiter.respond(failure);
    }
  }

  private serve(events: EventLog, waiter: Waiter, nowMs: number): void {
    const body = this.read(events, waiter.poll);
    if (body.$case === 'events' && body.value.events.length === 0 && nowMs < waiter.untilMs) {
      // Any events so far were for other keys. The poll moves past them, so that they are not read again.
      waiter.poll.afterSequence = body.value.lastSequence;
      return;
    }
    const waiters = this.waiters.get(events);
    waiters?.delete(waiter);
    if (waiters?.size === 0) this.waiters.delete(events);
    this.count--;
    waiter.respond(reply(body));
  }

  private read(events: EventLog, poll: Poll): ResponseBody {
    if (!this.primitives.byId.has(poll.primitiveId)) return primitiveDeleted;
    const page = events.read(poll.afterSequence, poll.key, poll);
    if (page) return { $case: 'events', value: page };
    const kept = `A partition keeps its last ${limits.eventHistoryCount} events or ${limits.eventHistoryBytes} bytes`;
    return failed(
      'EventGap',
      `events that this listener has not read are no longer kept. ${kept}, and fewer after a restart. ` +
        'Listen again, then read the current state.',
    );
  }
}
