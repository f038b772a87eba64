import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer, type Server } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import { listenOn } from '../../base/addresses.js';
import type { Logger } from '../../base/logger.js';
import { limits } from '../../protocol/limits.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type LiveTls, cachePerCertificate } from '../transport/live-tls.js';
import type { ReplyBudget } from '../transport/reply-budget.js';
import { LocalClients } from './local-client.js';
import { MemberEvents } from './member-events.js';
import { membersOf } from './node-routes.js';
import { restApp } from './rest-app.js';

const memberPollIntervalMs = 250;
/**
 * A stop waits for requests in flight for at most this long, or for `stopDelayMs` if that is longer. It needs a limit,
 * because a request that waits for a lock or a task might never finish.
 */
const stopTimeoutMs = 1_000;

export interface RestOptions {
  readonly node: AtomixNode;
  readonly listenHost: string;
  readonly advertisedHost: string;
  readonly port: number;
  readonly tls: LiveTls | undefined;
  /** Whether the node's own certificate covers a host name. */
  readonly isCertifiedHost: (host: string) => boolean;
  /** How long a stop goes on serving first, so that a load balancer can drop the node. */
  readonly stopDelayMs: number;
  readonly replies: ReplyBudget;
  readonly logger: Logger;
}

/** Starts the REST server. Returns a function that stops the server. */
export async function serveRest(options: RestOptions): Promise<() => Promise<void>> {
  const { node, listenHost, advertisedHost, port, tls, isCertifiedHost, stopDelayMs, replies, logger } =
    options;
  const clients = new LocalClients(node);
  const events = new MemberEvents(() => membersOf(node));
  const hostPolicy = { listenHost, advertisedHost, isCertifiedHost, hasTls: tls !== undefined };
  const app = restApp({ node, clients, events, replies, logger, hostPolicy });
  const serve = getRequestListener(app.fetch);
  let isStopping = false;
  const listener: RequestListener = (request, response) => {
    // While the server is stopping, each response tells its caller to close the connection. If the server closed an
    // idle connection itself, the caller might be sending its next request just then, and that request would fail.
    if (isStopping) response.setHeader('connection', 'close');
    void serve(request, response);
  };
  const server = tls
    ? createSecureServer(tls, listener)
    : createServer({ maxHeaderSize: limits.restHeaderBytes }, listener);
  await listenOn(server, listenHost, port);
  const memberPollTimer = setInterval(() => {
    events.tick();
    clients.closeRevoked();
  }, memberPollIntervalMs);

  return async (): Promise<void> => {
    isStopping = true;
    await sleep(stopDelayMs);
    clearInterval(memberPollTimer);
    await new Promise((resolve) => {
      server.close(resolve);
      setTimeout(resolve, Math.max(stopTimeoutMs, stopDelayMs)).unref();
    });
    server.closeAllConnections();
    await clients.close();
  };
}

function createSecureServer(tls: LiveTls, listener: RequestListener): Server {
  const server = createTlsServer({ requestCert: true, maxHeaderSize: limits.restHeaderBytes }, listener);
  const keepCurrent = cachePerCertificate(tls, ({ ca, cert, key }) =>
    server.setSecureContext({ ca, cert, key }),
  );
  // This listener runs before the TLS handshake, so each new connection is served with the current certificates.
  return server.prependListener('connection', keepCurrent);
}
