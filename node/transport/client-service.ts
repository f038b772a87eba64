import type { Http2Stream } from 'node:http2';
import { type Server, type ServerDuplexStream, status } from '@grpc/grpc-js';
import { messageOf } from '../../base/errors.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import { PrimitivesService, refusal, type Reply, Request, Response } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type ReplyBudget, ReplyQueue } from './reply-budget.js';
import type { Guard } from './roles.js';

const adminRequests = new Set(['setNodes', 'declarePrimitive', 'deletePrimitive', 'backup', 'restore']);
const forAdmins = refusal(
  failed('InvalidArgument', "that request is for the admin's port, which is the client port plus one."),
);
const tooMany = refusal(
  failed(
    'Overloaded',
    `a connection may have ${limits.streamRequestsInFlight} requests and listeners waiting.`,
  ),
);
const tooSlow = failed('Overloaded', "this node's clients are not reading their replies fast enough.");

export interface ClientObserver {
  onStream(change: 1 | -1): void;
  onReply(kind: string, reply: Reply, durationMs: number): void;
}

export interface ClientServiceOptions {
  readonly observer: ClientObserver;
  readonly replies: ReplyBudget;
  /** Given on the admin's port, where whoever passes it may make any request. */
  readonly adminGuard?: Guard;
}

/** Streams pass bytes through gRPC as they are, so that we know their size and can answer a bad message ourselves. */
function asIs(bytes: Buffer): Buffer {
  return bytes;
}

export function addClientService(server: Server, node: AtomixNode, options: ClientServiceOptions): void {
  const exchange = { ...PrimitivesService.exchange, requestDeserialize: asIs, responseSerialize: asIs };
  server.addService({ exchange }, { exchange: (stream: RawStream) => serve(stream, node, options) });
}

function serve(stream: RawStream, node: AtomixNode, options: ClientServiceOptions): void {
  const { observer, replies, adminGuard } = options;
  const denial = adminGuard?.(stream);
  if (denial) return void stream.emit('error', denial);
  let waiting = 0;
  const queue = new ReplyQueue(replies, () => reset(stream));
  let hasEnded = false;
  const endIfDone = (): void => {
    if (hasEnded && waiting === 0) stream.end();
  };

  const send = (id: number, { body, noEffect, leaderAddress }: Reply): void => {
    const fits = queue.admits(() => estimateBytes(body));
    if (!stream.writable) return;
    // A client that does not read gets only short replies, and is not listened to until it has caught up.
    const bytes = Response.encode({ id, noEffect, leaderAddress, body: fits ? body : tooSlow }).finish();
    const onSent = queue.add(bytes.length);
    if (queue.isBehind) stream.pause();
    stream.write(bytes, () => {
      onSent();
      if (!queue.isBehind) stream.resume();
    });
  };

  observer.onStream(1);
  stream.once('close', () => {
    queue.close();
    observer.onStream(-1);
  });
  stream.on('end', () => {
    hasEnded = true;
    endIfDone();
  });
  readMessages(stream, Request, (request) => {
    const kind = request.body?.$case ?? 'unknown';
    const isHeartbeat = kind === 'keepAlive' || kind === 'describeCluster';
    if (!adminGuard && adminRequests.has(kind)) return send(request.id, forAdmins);
    if (waiting >= limits.streamRequestsInFlight * (isHeartbeat ? 2 : 1)) return send(request.id, tooMany);
    const startedAtMs = performance.now();
    waiting++;
    node.handle(request, (reply) => {
      waiting--;
      observer.onReply(kind, reply, performance.now() - startedAtMs);
      send(request.id, reply);
      endIfDone();
    });
  });
}

export type RawStream = ServerDuplexStream<Buffer, Buffer>;

/** Hands on a stream's messages, and ends it with an error at the first that does not decode. */
export function readMessages<Message>(
  stream: RawStream,
  type: { decode(bytes: Uint8Array): Message },
  onMessage: (message: Message) => void,
): void {
  stream.on('data', (bytes: Buffer) => {
    let message: Message;
    try {
      message = type.decode(bytes);
    } catch (error) {
      stream.removeAllListeners('data');
      stream.emit('error', {
        code: status.INVALID_ARGUMENT,
        details: `a malformed message: ${messageOf(error)}`,
      });
      return;
    }
    onMessage(message);
  });
}

/**
 * Ends a stream at once, and frees what is queued on it. gRPC has no call for this: it sends a status only after the
 * messages before it, which a client that does not read never takes. So this reaches for the HTTP/2 stream below.
 */
export function reset(stream: RawStream): void {
  const { call } = stream as unknown as { call: { stream: Http2Stream } };
  call.stream.destroy(new Error('the client does not read its replies'));
  stream.destroy();
}
