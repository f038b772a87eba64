import { once } from 'node:events';
import { isLoopback, joinAddress } from '../base/addresses.js';
import type { ClientCore } from '../client/client-core.js';
import { connectCore } from '../client/connect.js';
import type { ConnectOptions } from '../client/options.js';
import { hasCode } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { type GatewayOptions, GatewayServer } from './gateway-server.js';

export interface GatewaySetup extends GatewayOptions {
  readonly cluster: ConnectOptions & { readonly connectTimeoutMs?: number };
  readonly onListening: () => void;
}

/** The gateway gives up its locks in an orderly way only if the cluster answers within this time. */
const closeTimeoutMs = 5_000;

/** Runs a gateway until the signal fires. It waits for the cluster, so that a pod can start before the cluster does. */
export async function runGateway(setup: GatewaySetup, signal: AbortSignal): Promise<void> {
  if (!isLoopback(setup.host)) {
    const risk = "anyone who reaches it can use the cluster with this gateway's rights";
    setup.logger.warn(
      {},
      `the gateway listens on ${joinAddress(setup.host, setup.port)} without TLS, so ${risk}.`,
    );
  }
  const stopped = once(signal, 'abort').then(() => null);
  while (!signal.aborted) {
    const core = await tryConnect(setup, signal);
    if (core === null) continue;
    try {
      const server = await GatewayServer.start(core, setup);
      setup.onListening();
      const lost = await Promise.race([stopped, server.lostCluster]);
      if (lost)
        setup.logger.warn(
          {},
          'another cluster has taken the place of the first, so the gateway starts anew.',
        );
      await server.stop();
    } finally {
      await core.close({ timeoutMs: closeTimeoutMs });
    }
  }
}

/** Returns null if no node answers in time, or if the signal fires. */
async function tryConnect(
  { cluster, logger }: GatewaySetup,
  signal: AbortSignal,
): Promise<ClientCore | null> {
  try {
    return await connectCore({
      ...cluster,
      signal,
      watchedBytesMax: limits.gatewayWatchedBytes,
      onSessionExpired: () =>
        logger.warn({}, 'a session has expired, and its locks and candidacies are lost.'),
    });
  } catch (error) {
    if (signal.aborted) return null;
    if (!hasCode(error, 'Unavailable')) throw error;
    logger.warn({}, `waiting for the cluster: ${error.message}`);
    return null;
  }
}
