import type { ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { isListing } from '../../client/operations/operation.js';

const chunkLength = 64 * 1024;
const json = 'application/json';

export interface Answer {
  readonly status?: number;
  /** Null for an empty body. */
  readonly result: unknown;
  /** A string is sent as it is. */
  readonly isText?: boolean;
}

export async function respond(
  response: ServerResponse,
  { status = 200, result, isText }: Answer,
): Promise<void> {
  if (isListing(result)) return respondWithListing(response, result);
  if (result === null) return void start(response, status).end();
  const isPlain = isText && typeof result === 'string';
  const body = isPlain ? result : JSON.stringify(result);
  start(response, status)
    .setHeader('content-type', isPlain ? 'text/plain; charset=utf-8' : json)
    .end(body);
}

/** A failure after the first chunk breaks the connection, so that a part is never taken for the whole. */
async function respondWithListing(response: ServerResponse, items: AsyncIterable<unknown>): Promise<void> {
  const chunks = arrayChunks(items);
  const first = await chunks.next();
  start(response, 200)
    .setHeader('content-type', json)
    .write(first.value ?? '');
  await pipeline(chunks, response);
}

async function* arrayChunks(items: AsyncIterable<unknown>): AsyncGenerator<string, undefined> {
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

/** Users' text is never taken for a page, and no answer is kept. */
function start(response: ServerResponse, status: number): ServerResponse {
  response.statusCode = status;
  return response.setHeader('x-content-type-options', 'nosniff').setHeader('cache-control', 'no-store');
}
