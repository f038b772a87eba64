import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { KubeConfig } from '@kubernetes/client-node';
import { KubeApi } from '../../kube/kube-api.js';
import type { Cleanup } from '../support/cleanup.js';
import { context } from './kubectl.js';

/** A TCP relay on loopback in front of kind's real API server, which can break the connections through it. */
export async function relayedApi(cleanup: Cleanup, timeoutMs?: number) {
  const config = new KubeConfig();
  config.loadFromDefault();
  config.setCurrentContext(context);
  const target = new URL(config.getCurrentCluster()!.server);
  const sockets = new Set<Socket>();
  const relay = {
    mode: 'open' as 'open' | 'refusing' | 'silent',
    /** The open connections carry nothing more, and are not closed. */
    stall: () => sockets.forEach((socket) => socket.unpipe().pause()),
    reset: () => sockets.forEach((socket) => socket.destroy()),
  };
  const track = (socket: Socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const server = createServer((socket) => {
    track(socket);
    if (relay.mode === 'refusing') socket.destroy();
    if (relay.mode === 'open') socket.pipe(track(connect(Number(target.port), target.hostname))).pipe(socket);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const address = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  config.clusters = [{ ...config.getCurrentCluster()!, server: address }];
  const api = new KubeApi(config, timeoutMs);
  cleanup.add(() => {
    api.close();
    relay.reset();
    server.close();
  });
  return { api, relay };
}
