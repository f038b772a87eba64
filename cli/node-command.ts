import { once } from 'node:events';
import { checkAddress } from '../client/connection/channel.js';
import { readSecret } from '../client/connection/secret.js';
import { startNodeServer } from '../node/server/node-server.js';
import { isLoopback } from '../protocol/addresses.js';
import { jsonLog } from './json-log.js';
import { stopSignal } from './lifecycle.js';

export interface NodeFlags {
  readonly name: string;
  readonly dataDir: string;
  readonly listenHost: string;
  readonly advertiseHost?: string;
  readonly clientPort: number;
  readonly peerPort: number;
  readonly restPort: number;
  readonly metricsPort: number;
  readonly peer: string[];
  readonly secretDir?: string;
  readonly clientAuth: 'MutualTLS' | 'None';
  readonly logLevel: string;
}

export async function node(flags: NodeFlags): Promise<void> {
  const { name, dataDir, listenHost, secretDir, advertiseHost = listenHost } = flags;
  const signal = stopSignal();
  const tls = secretDir === undefined ? undefined : readSecret(secretDir).tls;
  if (tls === undefined && (secretDir !== undefined || !isLoopback(listenHost))) {
    throw new Error('without certificates a node listens on loopback only. Give --secret-dir a peer Secret.');
  }
  if (advertiseHost === '::' || advertiseHost === '0.0.0.0') {
    throw new Error(`others cannot reach this node at ${advertiseHost}. Give --advertise-host.`);
  }
  flags.peer.forEach(checkAddress);

  const log = jsonLog(flags.logLevel, { node: name });
  const stop = await startNodeServer({
    name,
    dataDir,
    listenHost,
    advertisedHost: advertiseHost,
    ports: {
      client: flags.clientPort,
      peer: flags.peerPort,
      rest: flags.restPort,
      metrics: flags.metricsPort,
    },
    extraPeerAddresses: flags.peer,
    peerTls: tls,
    clientTls: flags.clientAuth === 'None' ? undefined : tls,
    log,
  });
  if (process.connected) process.send?.('listening');
  if (!signal.aborted) await once(signal, 'abort');
  await stop();
  log.info({}, 'stopped');
}
