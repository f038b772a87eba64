/**
 * A handle that heals the faults of one call, and no others. Call the handle, give it to `await using`, or use
 * `during`.
 *
 * This process renews its faults every 2 s. A fault that is never healed ends 10 s after the process dies or blocks its
 * event loop. No fault lasts longer than 24 hours.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster();
 * const undo = await cluster.network.delay(1, { latency: '100ms' });
 * await undo();
 * ```
 */
export interface Undo extends AsyncDisposable {
  /**
   * Heals the fault. Calling the handle again does no harm.
   *
   * @throws {AtomixError} `Unavailable` if a running node does not confirm that the fault has ended. Call again.
   */
  (): Promise<void>;
  /** Runs the callback and then heals the fault, even if the callback throws. Returns the callback's result. */
  during<Result>(callback: () => Result | Promise<Result>): Promise<Result>;
}

/** @internal */
export function createUndo(undo: () => Promise<void>): Undo {
  return Object.assign(() => undo(), {
    during: <Result>(callback: () => Result | Promise<Result>) => withCleanup(callback, undo),
    [Symbol.asyncDispose]: () => undo(),
  });
}

/**
 * Runs `callback` and then `cleanUp`, like try and finally. If both throw, the callback's error is thrown, because it
 * tells what went wrong first. The error from `cleanUp` then becomes a warning.
 * @internal
 */
export async function withCleanup<Result>(
  callback: () => Result | Promise<Result>,
  cleanUp: (hasFailed: boolean) => Promise<void>,
): Promise<Result> {
  let result: Result;
  try {
    result = await callback();
  } catch (error) {
    await cleanUp(true).catch((other: unknown) => process.emitWarning(String(other)));
    throw error;
  }
  await cleanUp(false);
  return result;
}
