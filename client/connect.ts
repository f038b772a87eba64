import { checkSessionTimeout, invalid } from '../protocol/checks.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { Atomix } from './atomix.js';
import { PumpedClock } from './blocking/pumped-clock.js';
import { WorkerTransport } from './blocking/worker-transport.js';
import { ClientCore, type CoreOptions } from './client-core.js';
import { resolveEndpoint } from './connection/endpoint.js';
import { grpcDial } from './connection/grpc-dial.js';
import type { ConnectOptions } from './options.js';
import { defaultSessionTimeoutMs } from './session/session.js';

/**
 * Connects to a cluster. With no options it uses the cluster's client Secret if that is mounted at
 * /var/run/secrets/atomix, and otherwise the local cluster of `atomix dev`.
 */
export async function connect(options: ConnectOptions = {}): Promise<Atomix> {
  return new Atomix(await connectCore(options));
}

/** @internal */
export async function connectCore(
  options: ConnectOptions & Pick<CoreOptions, 'connectTimeoutMs' | 'createsNothing'>,
): Promise<ClientCore> {
  // Without this, connect('host:port') would quietly reach the local cluster.
  if (typeof options !== 'object' || Array.isArray(options)) {
    throw invalid("connect takes an object. Write connect({ address: 'host:port' }).");
  }
  const { sessionTimeoutMs = defaultSessionTimeoutMs, timeoutMs, signal, onSessionExpired } = options;
  checkSessionTimeout(sessionTimeoutMs);
  const endpoint = { address: options.address, secretDir: options.secretDir, tls: options.tls };
  const { addresses, tls } = resolveEndpoint(endpoint, standardPorts.client);
  const discover = options.discoverNodes ?? true;
  const clock = new PumpedClock();
  return ClientCore.connect({
    addresses,
    discover,
    dial: grpcDial(tls),
    clock,
    sessionTimeoutMs,
    timeoutMs,
    connectTimeoutMs: options.connectTimeoutMs,
    createsNothing: options.createsNothing,
    signal,
    onSessionExpired,
    startBlocking: (cluster) => new WorkerTransport(clock, { endpoint, discover, cluster }),
  });
}
