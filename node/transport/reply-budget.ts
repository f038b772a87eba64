import { limits } from '../../protocol/limits.js';

/** What a queued reply costs beside its bytes. */
const replyOverheadBytes = 256;
/** A reply of up to this size is never refused, as the refusal would take about as much. */
const smallReplyBytes = 4 * 1024;
/** What a connection may have queued even when the node has no room, before the node stops reading from it. */
const allowanceBytes = 64 * 1024;
/** When the node needs the room, it drops a connection that has taken no reply for this long. */
const stalledAfterMs = 2_000;

/** Bounds the replies that wait to be read, over all the gRPC streams and REST requests of a node. */
export class ReplyBudget {
  queuedBytes = 0;
  /** The queues that are not empty, in the order in which they last made progress. */
  private readonly waitingSinceMs = new Map<ReplyQueue, number>();
  private readonly nowMs: () => number;

  constructor(nowMs: () => number = (): number => performance.now()) {
    this.nowMs = nowMs;
  }

  /** Drops stalled connections if it must, so that clients which do not read cannot shut out those which do. */
  makeRoom(): boolean {
    if (!this.isFull) return true;
    for (const [queue, sinceMs] of this.waitingSinceMs) {
      if (!this.isFull || this.nowMs() - sinceMs < stalledAfterMs) break;
      queue.drop();
    }
    return !this.isFull;
  }

  /** For a queue to tell of a change in its bytes. Any change but a rise counts as progress. */
  note(queue: ReplyQueue, changeBytes: number): void {
    this.queuedBytes += changeBytes;
    if (changeBytes <= 0) this.waitingSinceMs.delete(queue);
    if (queue.bytes > 0 && !this.waitingSinceMs.has(queue)) this.waitingSinceMs.set(queue, this.nowMs());
  }

  get isFull(): boolean {
    return this.queuedBytes >= limits.nodeReplyBytesQueued;
  }
}

/** Counts the replies that one connection has yet to take. */
export class ReplyQueue {
  bytes = 0;
  private isClosed = false;
  private readonly budget: ReplyBudget;
  private readonly disconnect: () => void;

  /** `disconnect` must free the replies that are queued. */
  constructor(budget: ReplyBudget, disconnect: () => void) {
    this.budget = budget;
    this.disconnect = disconnect;
  }

  /** Whether the node should take no more requests from the connection for now. */
  get isBehind(): boolean {
    return this.bytes >= (this.budget.isFull ? allowanceBytes : limits.streamBytesQueued);
  }

  /** The reply is measured only when room is short. */
  admits(measureBytes: () => number): boolean {
    const hasRoom = this.bytes < limits.streamBytesQueued && this.budget.makeRoom();
    return hasRoom || measureBytes() <= smallReplyBytes;
  }

  /** Returns the function to call once the reply has left. */
  add(replyBytes: number): () => void {
    const bytes = replyBytes + replyOverheadBytes;
    this.change(bytes);
    return (): void => this.change(-bytes);
  }

  /** For a connection that has taken a part of a reply. */
  noteProgress(): void {
    this.change(0);
  }

  close(): void {
    this.change(-this.bytes);
    this.isClosed = true;
  }

  drop(): void {
    this.close();
    this.disconnect();
  }

  private change(bytes: number): void {
    if (this.isClosed) return;
    this.bytes += bytes;
    this.budget.note(this, bytes);
  }
}
