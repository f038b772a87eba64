import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cleanup } from './cleanup.js';

const pieceBytes = 4_096;

/** A relay to a local port that passes so many bytes a second each way on each connection, until it is cut. */
export async function slowLink(cleanup: Cleanup, port: number, bytesPerSecond: number) {
  const link = { address: '', isCut: false, sockets: new Set<Socket>() };
  const relay = async (from: Socket, to: Socket) => {
    for await (const data of from as AsyncIterable<Buffer>) {
      for (let start = 0; start < data.length && !link.isCut; start += pieceBytes) {
        const piece = data.subarray(start, start + pieceBytes);
        await sleep((1_000 * piece.length) / bytesPerSecond);
        to.write(piece);
      }
    }
    if (!link.isCut) to.end();
  };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      link.sockets.add(from.on('error', () => {}));
      relay(from, to).catch(() => link.isCut || to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanup.add(() => {
    server.close();
    for (const socket of link.sockets) socket.destroy();
  });
  link.address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return link;
}
