import { once } from 'node:events';
import { connectCore } from '../client/connect.js';
import { Performer, type Prepared } from '../client/operations/performer.js';
import type { ConnectOptions } from '../client/options.js';
import { type Output, printResult } from './print-result.js';

export interface PrimitiveFlags {
  readonly address?: string;
  readonly secretDir?: string;
  readonly cluster?: string;
  readonly namespace?: string;
  readonly context?: string;
  readonly output: Output;
}

/** A person is waiting, and a wrong address is likelier than a slow node. */
const connectWithinMs = 5_000;

export async function runOperation(prepared: Prepared, flags: PrimitiveFlags): Promise<void> {
  const { operation, common, signal } = prepared;
  if (operation.session && !operation.holds && common.session === undefined) {
    throw new Error(
      `${operation.verb} needs a session. Get one from \`atomix session open\`, and add --session.`,
    );
  }
  const expired = new AbortController();
  const core = await connectCore({
    ...(await endpointOf(flags)),
    signal,
    connectTimeoutMs: common.timeout ?? (flags.cluster === undefined ? connectWithinMs : undefined),
    onSessionExpired: () =>
      expired.abort(new Error("the command's session has expired, and what it held is lost.")),
  });
  try {
    await new Performer(core, 'handle').perform(prepared, async ({ result, lost }) => {
      await printResult(result, operation, flags.output);
      if (lost && common.session === undefined) await holdUntilStopped(signal, [lost, expired.signal]);
    });
  } finally {
    await core.close();
  }
}

async function endpointOf({
  address,
  secretDir,
  cluster,
  namespace,
  context,
}: PrimitiveFlags): Promise<ConnectOptions> {
  if (cluster !== undefined) {
    const { openTunnel } = await import('../kube/tunnel.js');
    return openTunnel({ name: cluster, namespace, context });
  }
  if (namespace !== undefined || context !== undefined) {
    throw new Error(
      '--namespace and --context are for a cluster on Kubernetes. Add --cluster with its name.',
    );
  }
  return { address: address?.split(','), secretDir };
}

async function holdUntilStopped(stop: AbortSignal, losses: readonly AbortSignal[]): Promise<void> {
  const signals = [stop, ...losses];
  console.error('Holding on until Ctrl-C.');
  if (!signals.some(({ aborted }) => aborted))
    await Promise.race(signals.map((signal) => once(signal, 'abort')));
  for (const loss of losses) loss.throwIfAborted();
}
