import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { isListing } from '../../operations/operation.js';
import { AtomixError, partlyDone } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import { type ReplyBudget, ReplyQueue } from '../transport/reply-budget.js';

const chunkLength = 64 * 1024;
const json = 'application/json';
/** A comment is sent this often, so that a proxy does not close a quiet stream of events. */
const eventHeartbeatMs = 15_000;

type Items = AsyncIterable<unknown> | Iterable<unknown>;

export interface RestResponse {
  readonly status?: number;
  /** Null for an empty body. */
  readonly result: unknown;
  /** If true, a string result is sent as plain text instead of JSON. */
  readonly isText?: boolean;
  /** True if the call changed nothing. If there is no room for the result, the caller can then be told to retry. */
  readonly isRepeatable?: boolean;
}

export function replyBudgetExceeded(): AtomixError {
  const limit = `a node holds ${limits.nodeReplyBytesQueued} bytes of replies that are not yet read`;
  return new AtomixError('Overloaded', `${limit}. Make fewer requests at once, and try again.`);
}

/** Sends a response. Pass null as `replies` for an error, which is short and is sent even if the budget is full. */
export async function respond(
  response: ServerResponse,
  { status = 200, result, isText, isRepeatable }: RestResponse,
  replies: ReplyBudget | null,
): Promise<void> {
  if (result === null) return void setStatusAndHeaders(response, status).end();
  /** Counts memory against the node's limit on unread replies until the response ends. Throws if there is no room. */
  const charge = (bytes: number): void => {
    if (replies === null || response.destroyed) return;
    const queue = new ReplyQueue(replies, () => response.destroy());
    // Once a call has changed something, its error must not promise that nothing happened.
    if (!queue.canQueue(() => bytes))
      throw isRepeatable ? replyBudgetExceeded() : partlyDone(replyBudgetExceeded());
    queue.add(bytes);
    response.once('close', () => queue.close()).on('drain', () => queue.recordProgress());
  };

  if (isListing(result)) return respondInChunks(response, result, charge);
  // A large array is sent in chunks too, so that it is not in memory a second time as text.
  const arrayBytes = Array.isArray(result) ? estimateBytes(result) : 0;
  if (arrayBytes > limits.batchBytes)
    return respondInChunks(response, result as unknown[], () => charge(arrayBytes));
  const isPlain = isText && typeof result === 'string';
  const body = isPlain ? result : JSON.stringify(result);
  charge(Buffer.byteLength(body));
  setStatusAndHeaders(response, status)
    .setHeader('content-type', isPlain ? 'text/plain; charset=utf-8' : json)
    .end(body);
}

/**
 * Sends server-sent events until the stream or the connection ends. The status has been sent by the time that anything
 * can fail, so a failure becomes a last event of the type `error`.
 */
export async function respondWithEvents(
  response: ServerResponse,
  events: AsyncIterable<unknown>,
  { replies, signal }: { replies: ReplyBudget; signal: AbortSignal },
): Promise<void> {
  // The last header asks proxies such as nginx to pass each event on at once.
  setStatusAndHeaders(response, 200)
    .setHeader('content-type', 'text/event-stream')
    .setHeader('x-accel-buffering', 'no');
  response.flushHeaders();
  const queue = new ReplyQueue(replies, () => response.destroy());
  const heartbeat = setInterval(
    () => response.writableNeedDrain || response.write(':\n\n'),
    eventHeartbeatMs,
  );
  try {
    for await (const event of events) {
      if (response.write(`data: ${JSON.stringify(event)}\n\n`)) continue;
      // While the caller is not reading, the page of events that this one came in stays in memory too.
      const onSent = queue.add(response.writableLength + limits.batchBytes);
      await once(response, 'drain', { signal });
      onSent();
    }
  } catch (error) {
    if (!(error instanceof AtomixError) || signal.aborted) throw error;
    response.write(`event: error\ndata: ${JSON.stringify({ code: error.code, message: error.message })}\n\n`);
  } finally {
    clearInterval(heartbeat);
    queue.close();
  }
  response.end();
}

/** Streams a JSON array. A failure after the first chunk breaks the connection, so a partial list never looks whole. */
async function respondInChunks(
  response: ServerResponse,
  items: Items,
  charge: (bytes: number) => void,
): Promise<void> {
  const chunks = arrayChunks(items);
  const first = (await chunks.next()).value ?? '';
  // A listing of more than one chunk also keeps the page that it is reading in memory.
  charge(first.length + (first.length < chunkLength ? 0 : limits.batchBytes));
  setStatusAndHeaders(response, 200).setHeader('content-type', json).write(first);
  await pipeline(chunks, response);
}

async function* arrayChunks(items: Items): AsyncGenerator<string, undefined> {
  let chunk = '[';
  let separator = '';
  for await (const item of items) {
    chunk += separator + JSON.stringify(item);
    separator = ',';
    if (chunk.length < chunkLength) continue;
    yield chunk;
    chunk = '';
  }
  yield `${chunk}]`;
}

/** Sets the status, and headers that keep a browser from rendering stored text as HTML or caching the response. */
function setStatusAndHeaders(response: ServerResponse, status: number): ServerResponse {
  response.statusCode = status;
  return response.setHeader('x-content-type-options', 'nosniff').setHeader('cache-control', 'no-store');
}
