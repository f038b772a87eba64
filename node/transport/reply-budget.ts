import { limits } from '../../protocol/limits.js';

/** The memory that a queued reply uses in addition to its own bytes. */
const replyOverheadBytes = 256;
/** A reply of up to this size is never refused, because the refusal would use about as much memory. */
const smallReplyBytes = 4 * 1024;
/** When the node's budget is full, the node stops reading from a connection that has this many bytes queued. */
const allowanceBytes = 64 * 1024;
/** When the node's budget is full, the node drops a connection that has read no reply for this long. */
const stalledAfterMs = 2_000;

/** Limits the memory used by unread replies, across all the gRPC streams and REST requests of a node. */
export class ReplyBudget {
  queuedBytes = 0;
  /** When each non-empty queue last made progress, oldest first. */
  private readonly waitingSinceMs = new Map<ReplyQueue, number>();
  private readonly nowMs: () => number;

  constructor(nowMs: () => number = (): number => performance.now()) {
    this.nowMs = nowMs;
  }

  /** Returns whether there is room. If the budget is full, first drops stalled connections so they starve no others. */
  makeRoom(): boolean {
    if (!this.isFull) return true;
    for (const [queue, sinceMs] of this.waitingSinceMs) {
      if (!this.isFull || this.nowMs() - sinceMs < stalledAfterMs) break;
      queue.drop();
    }
    return !this.isFull;
  }

  /** A queue calls this method when its size changes. A change of zero or less counts as progress. */
  recordChange(queue: ReplyQueue, changeBytes: number): void {
    this.queuedBytes += changeBytes;
    if (changeBytes <= 0) this.waitingSinceMs.delete(queue);
    if (queue.bytes > 0 && !this.waitingSinceMs.has(queue)) this.waitingSinceMs.set(queue, this.nowMs());
  }

  get isFull(): boolean {
    return this.queuedBytes >= limits.nodeReplyBytesQueued;
  }
}

/** Counts the bytes of the replies that one connection has not yet read. */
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

  /** Whether the node should stop reading requests from the connection for now. */
  get isBehind(): boolean {
    return this.bytes >= (this.budget.isFull ? allowanceBytes : limits.streamBytesQueued);
  }

  /** Whether a reply may be queued. `measureBytes` is called only if room is short, since small replies always pass. */
  canQueue(measureBytes: () => number): boolean {
    const hasRoom = this.bytes < limits.streamBytesQueued && this.budget.makeRoom();
    return hasRoom || measureBytes() <= smallReplyBytes;
  }

  /** Counts a reply. Returns a function to call once the reply has been sent. */
  add(replyBytes: number): () => void {
    const bytes = replyBytes + replyOverheadBytes;
    this.change(bytes);
    return (): void => this.change(-bytes);
  }

  /** Records that the connection has read part of a reply, and so is not stalled. */
  recordProgress(): void {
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
    this.budget.recordChange(this, bytes);
  }
}
