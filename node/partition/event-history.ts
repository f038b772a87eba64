import Denque from 'denque';
import { limits } from '../../protocol/limits.js';
import type { Event, Events } from '../../protocol/messages.js';
import type { EventSink, MachineEvent } from '../primitives/state-machine.js';

/** The recent events of a whole partition, oldest first, so that one limit covers all its primitives. */
export class EventHistory {
  /** The event logs that have changed since this set was last cleared. The leader wakes the listeners of these logs. */
  readonly changed = new Set<EventLog>();
  private readonly events = new Denque<MachineEvent>();
  /** For each item of `events`, at the same position, the log of the primitive that emitted it. */
  private readonly logs = new Denque<EventLog>();
  private bytes = 0;

  add(log: EventLog, event: MachineEvent): void {
    this.events.push(event);
    this.logs.push(log);
    this.bytes += event.bytes;
    while (this.events.length > limits.eventHistoryCount || this.bytes > limits.eventHistoryBytes) {
      const oldest = this.events.shift();
      this.bytes -= oldest?.bytes ?? 0;
      this.logs.shift()?.evict(oldest);
    }
  }
}

/** One primitive's events. Sequence numbers are the same on every replica, so a listener can resume at a new leader. */
export class EventLog implements EventSink {
  lastSequence: number;
  private readonly kept = new Denque<MachineEvent>();
  private readonly history: EventHistory;

  constructor(history: EventHistory, lastSequence: number) {
    this.history = history;
    this.lastSequence = lastSequence;
  }

  emit(event: MachineEvent): void {
    this.lastSequence++;
    this.kept.push(event);
    this.history.changed.add(this);
    this.history.add(this, event);
  }

  /** Uses up `count` sequence numbers and forgets the kept events, so that a listener that is behind sees a gap. */
  skip(count: number): void {
    this.lastSequence += count;
    this.kept.clear();
    this.history.changed.add(this);
  }

  /** Forgets the event that the history has just dropped, unless `skip` has already forgotten it. */
  evict(event: MachineEvent | undefined): void {
    if (this.kept.peekFront() === event) this.kept.shift();
  }

  /** Returns a page of the events after `afterSequence`, or null if some of those events are no longer kept. */
  read(afterSequence: number, key: string | undefined): Events | null {
    const forgottenSequence = this.lastSequence - this.kept.length;
    if (afterSequence < forgottenSequence) return null;
    const events: Event[] = [];
    let lastSequence = afterSequence;
    for (let bytes = 0; bytes < limits.batchBytes; lastSequence++) {
      const event = this.kept.peekAt(lastSequence - forgottenSequence);
      if (event === undefined) break;
      if (key !== undefined && key !== event.key) continue;
      events.push({ change: event.build() });
      bytes += event.bytes;
    }
    return { lastSequence, events };
  }
}
