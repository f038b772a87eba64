/** Ends a fault. Call it, give it to `await using`, or let `during` do it. Ending a fault twice does no harm. */
export interface Undo extends AsyncDisposable {
  (): Promise<void>;
  /** Runs the callback, and then ends the fault, also if the callback throws. */
  during<Result>(callback: () => Result | Promise<Result>): Promise<Result>;
}

/** @internal */
export function undoOf(undo: () => Promise<void>): Undo {
  return Object.assign(() => undo(), {
    during: <Result>(callback: () => Result | Promise<Result>) => scoped(callback, undo),
    [Symbol.asyncDispose]: () => undo(),
  });
}

/** @internal If both throw, the callback's error is the one that tells what went wrong. */
export async function scoped<Result>(
  callback: () => Result | Promise<Result>,
  end: (hasFailed: boolean) => Promise<void>,
): Promise<Result> {
  let result: Result;
  try {
    result = await callback();
  } catch (error) {
    await end(true).catch((other: unknown) => process.emitWarning(String(other)));
    throw error;
  }
  await end(false);
  return result;
}
