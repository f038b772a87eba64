// The HTTP server for metrics and probes. Both the node and the operator use it.
import { createServer, type ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';
import { listenOn } from './addresses.js';
import { messageOf } from './errors.js';

export interface MonitoringOptions {
  readonly host: string;
  readonly port: number;
  readonly registry: Registry;
  readonly isReady: () => boolean;
}

/** Serves /metrics, /healthz and /readyz. Returns a function that closes the server. */
export async function serveMonitoring(options: MonitoringOptions): Promise<() => void> {
  const { host, port, registry, isReady } = options;
  const server = createServer((request, response) => {
    const path = request.url?.split('?')[0];
    if (request.method !== 'GET' && request.method !== 'HEAD') return sendText(response, 405, 'use GET\n');
    // Liveness checks only that the process answers, because restarting a pod would not restore a lost quorum.
    if (path === '/healthz') return sendText(response, 200, 'ok\n');
    if (path === '/readyz')
      return isReady() ? sendText(response, 200, 'ok\n') : sendText(response, 503, 'not ready\n');
    if (path !== '/metrics') return sendText(response, 404, 'try /metrics, /healthz or /readyz\n');
    registry.metrics().then(
      (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
      (error: unknown) => sendText(response, 500, messageOf(error)),
    );
  });
  await listenOn(server, host, port);
  return (): void => {
    server.close();
    server.closeAllConnections();
  };
}

function sendText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { 'content-type': 'text/plain' }).end(text);
}
