import { isLoopback, joinAddress, splitAddress } from '../base/addresses.js';
import { resolveEndpoint } from '../client/connection/endpoint.js';
import { runGateway } from '../gateway/run-gateway.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { jsonLogger } from './json-logger.js';
import { stopSignal } from './lifecycle.js';

export interface GatewayFlags extends EndpointFlags {
  readonly listenHost: string;
  readonly port: number;
  readonly sessionTimeoutSeconds: number;
  readonly disconnectGraceSeconds: number;
  readonly logLevel: string;
}

export async function gateway(flags: GatewayFlags): Promise<void> {
  const signal = stopSignal();
  const { listenHost: host, port } = flags;
  const endpoint = await endpointOf(flags, 'client');
  const isOwnAddress = (address: string): boolean => {
    const node = splitAddress(address);
    return node.port === port && isLoopback(node.host);
  };
  if (resolveEndpoint(endpoint, standardPorts.client).addresses.some(isOwnAddress)) {
    const remedy = "Mount the cluster's client Secret, or give another --address or --port.";
    throw new Error(`the gateway would look for the cluster at its own port, ${port}. ${remedy}`);
  }
  const logger = jsonLogger(flags.logLevel, {});
  await runGateway(
    {
      host,
      port,
      cluster: { ...endpoint, sessionTimeoutMs: 1000 * flags.sessionTimeoutSeconds },
      disconnectGraceMs: 1000 * flags.disconnectGraceSeconds,
      logger,
      onListening: () => logger.info({ address: joinAddress(host, port) }, 'the gateway is listening'),
    },
    signal,
  );
}
