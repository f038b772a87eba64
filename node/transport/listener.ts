import { createServer, type Socket } from 'node:net';
import { listenOn } from '../../base/addresses.js';

/** After this long without traffic, the kernel probes a connection, and closes it if the other end has vanished. */
const keepAliveAfterMs = 30_000;

/** Handles a new TCP connection, before any TLS handshake. */
export type Accept = (socket: Socket) => void;

/** Listens on a TCP port. Returns a function that closes the listener and all its connections. */
export async function listen(host: string, port: number, accept: Accept): Promise<() => void> {
  const sockets = new Set<Socket>();
  const server = createServer(
    { noDelay: true, keepAlive: true, keepAliveInitialDelay: keepAliveAfterMs },
    (socket) => {
      sockets.add(socket);
      socket.on('error', () => socket.destroy());
      socket.on('close', () => sockets.delete(socket));
      accept(socket);
    },
  );
  await listenOn(server, host, port);
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}
