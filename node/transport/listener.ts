import { createServer, type Socket } from 'node:net';
import { listenOn } from '../../base/addresses.js';

/** Takes a new connection, before any TLS. */
export type Accept = (socket: Socket) => void;

/** Returns its close, which ends every connection too. */
export async function listen(host: string, port: number, accept: Accept): Promise<() => void> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => socket.destroy());
    socket.on('close', () => sockets.delete(socket));
    accept(socket);
  });
  await listenOn(server, host, port);
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}
