import Denque from 'denque';
import { isInRange } from '../../protocol/key-range.js';
import { limits } from '../../protocol/limits.js';
import { Event, type EventChange, type Events, type Poll } from '../../protocol/messages.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';
import type { EventSink } from '../primitives/state-machine.js';
import { allocate, capacityFor, free } from '../store/page-memory.js';

/** Events are appended to chunks of this size. A larger event gets a chunk of its own. */
const chunkBytes = 64 * 1024;
/** Each event is preceded by its length, and by a hash of its key so that a poll can filter without decoding. */
const headerBytes = 8;

type EventFilter = Pick<Poll, 'range' | 'untilSequence'>;

/** Where the events of one primitive are, oldest first. The two lists run in parallel. */
interface EventPositions {
  readonly chunks: Denque<Buffer>;
  readonly offsets: Denque<number>;
}

/**
 * The recent events of a whole partition, oldest first, so that one limit covers all its primitives. They are kept
 * encoded in large buffers. As objects they would live just long enough to be the garbage collector's largest cost.
 */
export class EventHistory {
  /** The event logs, one for each primitive, that have had new events since this set was last cleared. */
  readonly changed = new Set<EventLog>();
  /** The log and the size of each event. The two lists run in parallel. */
  private readonly logs = new Denque<EventLog>();
  private readonly sizes = new Denque<number>();
  private bytes = 0;
  private readonly chunks = new Denque<{ readonly buffer: Buffer; usedBytes: number; eventCount: number }>();

  /** Stores the event, and adds its position to `positions`. */
  add(log: EventLog, change: EventChange, positions: EventPositions): void {
    const writer = Event.encode({ change }, new BinaryWriter());
    const size = headerBytes + writer.byteLength;
    let chunk = this.chunks.peekBack();
    if (chunk === undefined || chunk.usedBytes + size > chunk.buffer.length) {
      chunk = {
        buffer: allocate(size > chunkBytes ? capacityFor(size) : chunkBytes),
        usedBytes: 0,
        eventCount: 0,
      };
      this.chunks.push(chunk);
    }
    const { buffer, usedBytes: offset } = chunk;
    buffer.writeUInt32LE(size, offset);
    buffer.writeInt32LE(hashOf(keyOf(change) ?? ''), offset + 4);
    writer.finishInto(buffer, offset + headerBytes);
    chunk.usedBytes += size;
    chunk.eventCount++;
    positions.chunks.push(buffer);
    positions.offsets.push(offset);
    this.logs.push(log);
    this.sizes.push(size);
    this.bytes += size;
    while (this.logs.length > limits.eventHistoryCount || this.bytes > limits.eventHistoryBytes)
      this.evictOldest();
  }

  private evictOldest(): void {
    this.bytes -= this.sizes.shift() ?? 0;
    this.logs.shift()?.evictOldest();
    const chunk = this.chunks.peekFront();
    if (chunk === undefined || --chunk.eventCount > 0) return;
    this.chunks.shift();
    free(chunk.buffer);
  }
}

/** One primitive's events. Sequence numbers are the same on every replica, so a listener can resume at a new leader. */
export class EventLog implements EventSink {
  lastSequence: number;
  private readonly kept: EventPositions = { chunks: new Denque(), offsets: new Denque() };
  /** The events that `skip` has dropped from this log, and that the history has yet to evict. */
  private droppedCount = 0;
  private readonly history: EventHistory;

  constructor(history: EventHistory, lastSequence: number) {
    this.history = history;
    this.lastSequence = lastSequence;
  }

  emit(change: EventChange): void {
    this.lastSequence++;
    this.history.changed.add(this);
    this.history.add(this, change, this.kept);
  }

  /** Uses up `count` sequence numbers and forgets the kept events, so that a listener that is behind sees a gap. */
  skip(count: number): void {
    this.lastSequence += count;
    this.droppedCount += this.kept.offsets.length;
    this.kept.chunks.clear();
    this.kept.offsets.clear();
    this.history.changed.add(this);
  }

  evictOldest(): void {
    if (this.droppedCount > 0) return void this.droppedCount--;
    this.kept.chunks.shift();
    this.kept.offsets.shift();
  }

  /**
   * Returns a page of the events after `afterSequence`, or null if some of those events are no longer kept. It also
   * returns null if the listener is ahead of this log, as after every volume was rolled back.
   */
  read(afterSequence: number, key: string | undefined, filter: EventFilter = {}): Events | null {
    const { range, untilSequence = Infinity } = filter;
    const { chunks, offsets } = this.kept;
    const forgottenSequence = this.lastSequence - offsets.length;
    if (afterSequence < forgottenSequence || afterSequence > this.lastSequence) return null;
    const keyHash = key === undefined ? undefined : hashOf(key);
    const events: Event[] = [];
    let lastSequence = afterSequence;
    for (let bytes = 0; bytes < limits.batchBytes && lastSequence < untilSequence; lastSequence++) {
      const chunk = chunks.peekAt(lastSequence - forgottenSequence);
      const offset = offsets.peekAt(lastSequence - forgottenSequence);
      if (chunk === undefined || offset === undefined) break;
      if (keyHash !== undefined && keyHash !== chunk.readInt32LE(offset + 4)) continue;
      const size = chunk.readUInt32LE(offset);
      const encoded = chunk.subarray(offset + headerBytes, offset + size);
      if (range && !isInRange(keyOf(Event.decode(encoded).change) ?? '', range)) continue;
      // A decoded event refers to its input, and the chunk will be reused, so the input is a copy.
      const event = Event.decode(Buffer.from(encoded));
      if (key !== undefined && key !== keyOf(event.change)) continue;
      events.push(event);
      bytes += size;
    }
    return { lastSequence, events };
  }
}

/** The key by which a listener's poll can filter events. */
function keyOf(change: EventChange | undefined): string | undefined {
  const key = (change?.value as { key?: unknown } | undefined)?.key;
  return typeof key === 'string' ? key : undefined;
}

function hashOf(key: string): number {
  let hash = 0;
  for (let index = 0; index < key.length; index++) hash = (Math.imul(hash, 31) + key.charCodeAt(index)) | 0;
  return hash;
}
