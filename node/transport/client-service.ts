import type { Server } from '@grpc/grpc-js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { PrimitivesService, refusal, type Reply, Request, Response } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type RawStream, readMessages } from './incoming-stream.js';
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
const tooSlow = failed('Overloaded', 'this client is not reading its replies fast enough.');

export interface ClientObserver {
  onStream(change: 1 | -1): void;
  onReply(kind: string, reply: Reply, durationMs: number): void;
}

export interface ClientServiceOptions {
  readonly observer: ClientObserver;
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

function serve(stream: RawStream, node: AtomixNode, { observer, adminGuard }: ClientServiceOptions): void {
  const denial = adminGuard?.(stream);
  if (denial) return void stream.emit('error', denial);
  let waiting = 0;
  let queuedBytes = 0;
  let hasEnded = false;
  const endIfDone = (): void => {
    if (hasEnded && waiting === 0) stream.end();
  };

  const send = (id: number, { body, noEffect, leaderAddress }: Reply): void => {
    if (!stream.writable) return;
    // A client that does not read gets only short replies, and is not listened to until it has caught up.
    const isBehind = queuedBytes >= limits.streamBytesQueued;
    const bytes = Response.encode({ id, noEffect, leaderAddress, body: isBehind ? tooSlow : body }).finish();
    if (isBehind) stream.pause();
    queuedBytes += bytes.length;
    stream.write(bytes, () => {
      queuedBytes -= bytes.length;
      if (queuedBytes < limits.streamBytesQueued) stream.resume();
    });
  };

  observer.onStream(1);
  stream.once('close', () => observer.onStream(-1));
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
