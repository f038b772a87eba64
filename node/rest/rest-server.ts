import { createServer, type RequestListener } from 'node:http';
import { createServer as createTlsServer, type Server } from 'node:https';
import { getRequestListener } from '@hono/node-server';
import { listenOn } from '../../base/addresses.js';
import type { Logger } from '../../base/logger.js';
import { limits } from '../../protocol/limits.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type LiveTls, cachePerCertificate } from '../transport/live-tls.js';
import type { ReplyBudget } from '../transport/reply-budget.js';
import { LocalClient } from './local-client.js';
import { MemberEvents } from './member-events.js';
import { membersOf } from './node-routes.js';
import { restApp } from './rest-app.js';

const memberPollIntervalMs = 250;
/** How long a stop waits for requests in flight. A request that waits for a lock or a task might never finish. */
const stopTimeoutMs = 1_000;

export interface RestOptions {
  readonly node: AtomixNode;
  readonly listenHost: string;
  readonly advertisedHost: string;
  readonly port: number;
  readonly tls: LiveTls | undefined;
  readonly replies: ReplyBudget;
  readonly logger: Logger;
}

/** Starts the REST server. Returns a function that stops the server. */
export async function serveRest(options: RestOptions): Promise<() => Promise<void>> {
  const { node, listenHost, advertisedHost, port, tls, replies, logger } = options;
  const client = new LocalClient(node);
  const events = new MemberEvents(() => membersOf(node));
  const hostPolicy = { listenHost, advertisedHost, hasTls: tls !== undefined };
  const app = restApp({ node, client, events, replies, logger, hostPolicy });
  const serve = getRequestListener(app.fetch);
  const listener = (...exchange: Parameters<typeof serve>): void => void serve(...exchange);
  const server = tls
    ? createSecureServer(tls, listener)
    : createServer({ maxHeaderSize: limits.restHeaderBytes }, listener);
  await listenOn(server, listenHost, port);
  const memberPollTimer = setInterval(() => events.tick(), memberPollIntervalMs);

  return async (): Promise<void> => {
    clearInterval(memberPollTimer);
    await new Promise((resolve) => {
      server.close(resolve);
      setTimeout(resolve, stopTimeoutMs).unref();
    });
    server.closeAllConnections();
    await client.close();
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
