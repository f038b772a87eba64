import { limits } from '../../protocol/limits.js';
import type { EventSink, MachineEvent } from './machine.js';

/** The events of a clear. More than the history can hold are only counted, so that the clear takes no time. */
export function emitRemovals<Item>(
  events: EventSink,
  items: { readonly size: number; values(): Iterable<Item> },
  eventOf: (item: Item) => MachineEvent,
): void {
  if (items.size > limits.eventHistoryCount) return events.skip(items.size);
  for (const item of items.values()) events.emit(eventOf(item));
}
