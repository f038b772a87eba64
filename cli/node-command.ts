import { once } from 'node:events';
import { isLoopback } from '../base/addresses.js';
import { systemClock } from '../base/clock.js';
import { checkAddress } from '../client/connection/endpoint.js';
import { DiskInjector } from '../node/faults/disk-injector.js';
import { applySupervisorUpdates } from '../node/faults/supervision.js';
import { supervise } from '../node/faults/supervisor-server.js';
import { TransportInjector } from '../node/faults/transport-injector.js';
import { startNodeServer } from '../node/server/node-server.js';
import { liveTlsFromSecret } from '../node/transport/live-tls.js';
import { jsonLogger } from './json-logger.js';
import { ownCommand, stopSignal } from './lifecycle.js';

export interface NodeFlags {
  readonly name: string;
  readonly dataDir: string;
  readonly listenHost: string;
  readonly advertiseHost?: string;
  readonly clientPort: number;
  readonly peerPort: number;
  readonly restPort: number;
  readonly metricsPort: number;
  readonly faultPort: number;
  readonly profilerPort?: number;
  readonly chaos?: true;
  /** Set by the supervisor. With --chaos, the first process is the supervisor, and runs the node with this flag. */
  readonly supervised?: true;
  readonly kernelSocket?: string;
  readonly memoryBytes?: number;
  readonly stopDelaySeconds: number;
  readonly peer: string[];
  readonly secretDir?: string;
  readonly clientAuth: 'MutualTLS' | 'None';
  readonly logLevel: string;
}

export async function node(flags: NodeFlags): Promise<void> {
  const { name, dataDir, listenHost, secretDir, kernelSocket, advertiseHost = listenHost } = flags;
  const signal = stopSignal();
  const logger = jsonLogger(flags.logLevel, { node: name });
  const tls = secretDir === undefined ? undefined : liveTlsFromSecret(secretDir, logger);
  if (tls === undefined && !isLoopback(listenHost)) {
    throw new Error('without certificates a node listens on loopback only. Give --secret-dir a peer Secret.');
  }
  if (advertiseHost === '::' || advertiseHost === '0.0.0.0') {
    throw new Error(`others cannot reach this node at ${advertiseHost}. Give --advertise-host.`);
  }
  flags.peer.forEach(checkAddress);

  const ports = {
    client: flags.clientPort,
    peer: flags.peerPort,
    rest: flags.restPort,
    metrics: flags.metricsPort,
    faults: flags.faultPort,
  };
  if (flags.chaos && !flags.supervised) {
    const command = [...ownCommand(), ...process.argv.slice(2), '--supervised'] as const;
    const options = { command, dataDir, listenHost, ports, tls, kernelSocket, logger };
    process.exitCode = await supervise({ ...options, onStarted: notifyParentListening }, signal);
    return;
  }

  if (flags.profilerPort !== undefined) {
    (await import('node:inspector')).open(flags.profilerPort, listenHost === '::' ? '0.0.0.0' : listenHost);
  }
  const injectors = flags.supervised && {
    transport: new TransportInjector(systemClock),
    disk: new DiskInjector(systemClock),
  };
  if (injectors) await applySupervisorUpdates(injectors);
  const stop = await startNodeServer({
    name,
    dataDir,
    listenHost,
    advertisedHost: advertiseHost,
    ports,
    extraPeerAddresses: flags.peer,
    peerTls: tls,
    clientTls: flags.clientAuth === 'None' ? undefined : tls,
    memoryBytes: flags.memoryBytes,
    stopDelayMs: flags.stopDelaySeconds * 1000,
    injectors,
    logger,
  });
  notifyParentListening();
  if (!signal.aborted) await once(signal, 'abort');
  await stop();
  logger.info({}, 'stopped');
}

function notifyParentListening(): void {
  if (process.connected) process.send?.('listening');
}
