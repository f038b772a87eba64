import { checkOptionalType, checkSessionTimeout, invalid } from '../protocol/checks.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { Atomix } from './atomix.js';
import { PumpedClock } from './blocking/pumped-clock.js';
import { WorkerTransport } from './blocking/worker-transport.js';
import { checkOptions } from './check-options.js';
import { ClientCore, type CoreOptions } from './client-core.js';
import { resolveEndpoint } from './connection/endpoint.js';
import { grpcDial } from './connection/grpc-dial.js';
import { rulesWith } from './option-rules.js';
import type { ConnectOptions } from './options.js';
import { defaultSessionTimeoutMs } from './session/session.js';

const connectRules = rulesWith(
  'address',
  'secretDir',
  'tls',
  'sessionTimeoutMs',
  'discoverNodes',
  'onSessionExpired',
);
const tlsRules = { names: ['ca', 'cert', 'key', 'serverName'] };

/**
 * Connects to a cluster, and returns the client once a node has answered. Without options, the client uses
 * the cluster's client Secret from `ATOMIX_SECRET_DIR` or /var/run/secrets/atomix. If there is no Secret, the
 * client connects to the local cluster of `atomix dev`.
 *
 * @throws {AtomixError} `Unavailable` if no node answers before the timeout.
 * @throws {AtomixError} `InvalidArgument` if `options` is not an object, or an option is invalid.
 * @throws {AtomixError} `Aborted` if `options.signal` fires before a node answers.
 * @example
 * ```ts
 * const client = await connect({ timeoutMs: 5_000 });
 * for await (const { name, kind } of client.primitives()) console.log(name, kind);
 * await client.close();
 * ```
 */
export async function connect(options: ConnectOptions = {}): Promise<Atomix> {
  // Refuse anything but an object. Otherwise connect('host:port') would ignore the address and silently
  // connect to the default cluster.
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid("connect takes an object. Write connect({ address: 'host:port' }).");
  }
  checkOptions(options, connectRules);
  if (options.tls) checkOptions(options.tls, tlsRules);
  checkOptionalType('onSessionExpired', options.onSessionExpired, 'function');
  return new Atomix(await connectCore(options));
}

/** @internal */
export async function connectCore(
  options: ConnectOptions & Pick<CoreOptions, 'connectTimeoutMs' | 'createsNothing' | 'watchedBytesMax'>,
): Promise<ClientCore> {
  const { sessionTimeoutMs = defaultSessionTimeoutMs, timeoutMs, signal, onSessionExpired } = options;
  checkSessionTimeout(sessionTimeoutMs);
  const endpoint = { address: options.address, secretDir: options.secretDir, tls: options.tls };
  const { addresses, tls } = resolveEndpoint(endpoint, standardPorts.client);
  const discover = options.discoverNodes ?? true;
  // A blocking call stops the event loop, so no ordinary timer fires. The call runs this clock's timers itself, so that
  // timeouts and retries still work.
  const clock = new PumpedClock();
  return await ClientCore.connect({
    addresses,
    discover,
    dial: grpcDial(tls),
    clock,
    sessionTimeoutMs,
    timeoutMs,
    connectTimeoutMs: options.connectTimeoutMs,
    createsNothing: options.createsNothing,
    watchedBytesMax: options.watchedBytesMax,
    signal,
    onSessionExpired,
    startBlocking: (cluster) => new WorkerTransport(clock, { endpoint, discover, cluster }),
  });
}
