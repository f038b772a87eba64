import type { Http2Session, Http2Stream } from 'node:http2';
import { type Server, type ServerDuplexStream, status } from '@grpc/grpc-js';
import { messageOf } from '../../base/errors.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  PrimitivesService,
  progressHeader,
  refusal,
  type Reply,
  Request,
  Response,
} from '../../protocol/messages.js';
import { clientUidOf } from '../access/rights.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { ConnectionMonitor } from './connection-monitor.js';
import { type ReplyBudget, ReplyQueue } from './reply-budget.js';
import type { Guard } from './roles.js';

/**
 * The node's HTTP/2 flow-control window. A client can still send this much after the node has paused its stream, and
 * the node must buffer it, so this window is smaller than the client's.
 */
const receiveWindowBytes = 1024 * 1024;
const emptyResponse = Buffer.alloc(0);
const widenedSessions = new WeakSet<Http2Session>();
const adminRequests = new Set(['setNodes', 'declarePrimitive', 'deletePrimitive', 'backup', 'restore']);
const adminOnlyRefusal = refusal(
  failed('InvalidArgument', "that request is for the admin's port, which is the client port plus one."),
);
const tooManyRequestsRefusal = refusal(
  failed(
    'Overloaded',
    `a connection may have ${limits.streamRequestsInFlight} requests and listeners waiting.`,
  ),
);
const slowReaderFailure = failed(
  'Overloaded',
  "this node's clients are not reading their replies fast enough.",
);

export interface ClientObserver {
  onStream(change: 1 | -1): void;
  onReply(kind: string, reply: Reply, durationMs: number): void;
}

export interface ClientServiceOptions {
  readonly observer: ClientObserver;
  readonly replies: ReplyBudget;
  /** Called with the size of each request. */
  readonly onBytes: (bytes: number) => void;
  /** Set only on the admin port. A caller that passes the guard may also make admin requests. */
  readonly adminGuard?: Guard;
  /** Set on a client port with TLS, where a certificate may belong to an AtomixClient. */
  readonly hasClientCertificates?: boolean;
}

/** Bypasses gRPC's serialization, so that we know each message's size and can report a malformed message ourselves. */
function passThrough(bytes: Buffer): Buffer {
  return bytes;
}

export function addClientService(server: Server, node: AtomixNode, options: ClientServiceOptions): void {
  const exchange = {
    ...PrimitivesService.exchange,
    requestDeserialize: passThrough,
    responseSerialize: passThrough,
  };
  const serving = { ...options, monitor: new ConnectionMonitor() };
  server.addService({ exchange }, { exchange: (stream: RawStream) => serve(stream, node, serving) });
}

function serve(
  stream: RawStream,
  node: AtomixNode,
  options: ClientServiceOptions & { monitor: ConnectionMonitor },
): void {
  const { observer, replies, onBytes, adminGuard, monitor } = options;
  const denial = adminGuard?.(stream);
  if (denial) return void stream.emit('error', denial);
  const clientUid = options.hasClientCertificates
    ? clientUidOf(stream.getAuthContext().sslPeerCertificate)
    : undefined;
  widenReceiveWindow(stream);
  monitorLiveness(stream, monitor);
  let waiting = 0;
  const queue = new ReplyQueue(replies, () => resetStream(stream));
  let hasEnded = false;
  const endIfDone = (): void => {
    if (hasEnded && waiting === 0) stream.end();
  };

  const send = (id: number, { body, noEffect, leaderAddress }: Reply): void => {
    const fits = queue.canQueue(() => estimateBytes(body));
    if (!stream.writable) return;
    // Backpressure: a client that is not reading gets only short replies, and its stream pauses until it catches up.
    const bytes = Response.encode({
      id,
      noEffect,
      leaderAddress,
      body: fits ? body : slowReaderFailure,
    }).finish();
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
  stream.on('data', (bytes: Buffer) => onBytes(bytes.length));
  readMessages(stream, Request, (request) => {
    const kind = request.body?.$case ?? 'unknown';
    const isHeartbeat = kind === 'keepAlive' || kind === 'describeCluster';
    if (!adminGuard && adminRequests.has(kind)) return send(request.id, adminOnlyRefusal);
    // A client's heartbeats get twice the room, so that load does not make its sessions expire.
    if (waiting >= limits.streamRequestsInFlight * (isHeartbeat ? 2 : 1))
      return send(request.id, tooManyRequestsRefusal);
    const startedAtMs = performance.now();
    waiting++;
    request.clientUid = clientUid;
    node.handle(request, (reply) => {
      waiting--;
      observer.onReply(kind, reply, performance.now() - startedAtMs);
      send(request.id, reply);
      endIfDone();
    });
  });
}

export type RawStream = ServerDuplexStream<Buffer, Buffer>;

/** Decodes each message of a stream for `onMessage`. A message that fails to decode ends the stream with an error. */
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
 * Ends a stream immediately and frees its queued messages. gRPC has no API for this: it sends a status only after all
 * earlier messages, which a stalled client never reads. So this function destroys the underlying HTTP/2 stream.
 */
export function resetStream(stream: RawStream): void {
  http2StreamOf(stream).destroy(new Error('the client does not read its replies'));
  stream.destroy();
}

/**
 * Drops the connection if it goes silent. While a request is slow to arrive, sends empty responses to a client that has
 * asked for them, so that the client does not take the slow link for a dead one.
 */
function monitorLiveness(stream: RawStream, monitor: ConnectionMonitor): void {
  const { session } = http2StreamOf(stream);
  if (!session) return;
  const wantsProgress = stream.metadata.get(progressHeader).length > 0;
  let hasHadRequest = false;
  const onProgress = (): void => {
    const isIdle = !hasHadRequest && stream.writable && stream.writableLength === 0;
    if (wantsProgress && isIdle) stream.write(emptyResponse);
    hasHadRequest = false;
  };
  stream.on('data', () => (hasHadRequest = true)).once('close', monitor.add({ session, onProgress }));
}

/** Raises HTTP/2's window of 64 KiB, which would slow large requests. A grpc-js server ignores the option for it. */
function widenReceiveWindow(stream: RawStream): void {
  const { session } = http2StreamOf(stream);
  if (!session || session.destroyed || widenedSessions.has(session)) return;
  widenedSessions.add(session);
  session.settings({ initialWindowSize: receiveWindowBytes });
  session.setLocalWindowSize(receiveWindowBytes);
}

function http2StreamOf(stream: RawStream): Http2Stream {
  return (stream as unknown as { call: { stream: Http2Stream } }).call.stream;
}
