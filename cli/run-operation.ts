import { once } from 'node:events';
import { connectCore } from '../client/connect.js';
import { OperationRunner, type PreparedInvocation } from '../operations/operation-runner.js';
import { type EndpointFlags, endpointOf } from './endpoint-flags.js';
import { type OutputFormat, printResult } from './print-result.js';

export interface PrimitiveFlags extends EndpointFlags {
  readonly output: OutputFormat;
}

export async function runOperation(prepared: PreparedInvocation, flags: PrimitiveFlags): Promise<void> {
  const { operation, common, signal } = prepared;
  // The command's own session ends with the command, so it serves only an operation that keeps the command running.
  if (operation.session && !operation.holdsUntilStopped && common.session === undefined) {
    throw new Error(
      `${operation.verb} needs a session. Get one from \`atomix session open\`, and add --session.`,
    );
  }
  const expired = new AbortController();
  const endpoint = await endpointOf(flags, 'client');
  const core = await connectCore({
    ...endpoint,
    signal,
    connectTimeoutMs: common.timeout ?? endpoint.connectTimeoutMs,
    onSessionExpired: () =>
      expired.abort(new Error("the command's session has expired, and what it held is lost.")),
  });
  try {
    // With 'handle', what the call acquires belongs to the primitive's handle, not to the whole client. `lostSignal` is
    // present only if something was acquired, and fires when that is lost.
    await new OperationRunner(core, 'handle').run(prepared, async ({ result, lostSignal }) => {
      // A lock that was not acquired must fail the command, or `atomix lock lock ... && work` would do the work without it.
      if (operation.holdsUntilStopped && operation.returns && !lostSignal)
        throw new Error('the lock is held already. Try again, or raise --wait.');
      await printResult(result, operation, flags.output);
      // A registered key is set again in the next session, and anything else is lost with the session.
      if (lostSignal && common.session === undefined)
        await holdUntilStopped(
          signal,
          operation.verb === 'register' ? [lostSignal] : [lostSignal, expired.signal],
        );
    });
  } catch (error) {
    // Ctrl-C is how a watch normally ends.
    if (!operation.isWatch || !signal.aborted) throw error;
  } finally {
    await core.close();
  }
}

async function holdUntilStopped(stop: AbortSignal, losses: readonly AbortSignal[]): Promise<void> {
  const signals = [stop, ...losses];
  console.error('Holding on until Ctrl-C.');
  if (!signals.some(({ aborted }) => aborted))
    await Promise.race(signals.map((signal) => once(signal, 'abort')));
  for (const loss of losses) loss.throwIfAborted();
}
