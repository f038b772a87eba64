import { checkSessionTimeout, invalid } from '../protocol/checks.js';
import { standardPorts } from '../protocol/ports.js';
import { Atomix } from './atomix.js';
import { ClientCore } from './client-core.js';
import { systemClock } from './clock.js';
import { resolveEndpoint } from './connection/endpoint.js';
import { grpcDial } from './connection/grpc-dial.js';
import type { ConnectOptions } from './options.js';

const defaultSessionTimeoutMs = 15_000;

/**
 * Connects to a cluster. With no options it uses the cluster's client Secret if that is mounted at
 * /var/run/secrets/atomix, and otherwise the local cluster of `atomix dev`.
 */
export async function connect(options: ConnectOptions = {}): Promise<Atomix> {
  // Without this, connect('host:port') would quietly reach the local cluster.
  if (typeof options !== 'object' || Array.isArray(options)) {
    throw invalid("connect takes an object. Write connect({ address: 'host:port' }).");
  }
  const { sessionTimeoutMs = defaultSessionTimeoutMs, timeoutMs, signal, onSessionExpired } = options;
  checkSessionTimeout(sessionTimeoutMs);
  const { addresses, tls } = resolveEndpoint(options, standardPorts.client);
  const core = await ClientCore.connect({
    addresses,
    discover: options.discoverNodes ?? true,
    dial: grpcDial(tls),
    clock: systemClock,
    sessionTimeoutMs,
    timeoutMs,
    signal,
    onSessionExpired,
  });
  return new Atomix(core);
}
