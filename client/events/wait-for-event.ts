import type { Cancel } from '../../base/clock.js';
import { errorOf } from '../../protocol/errors.js';
import type { Step } from '../calls/coroutine.js';
import type { HandleState } from '../calls/handle-state.js';
import { abortedError, timeoutMsMax } from '../session/pending-call.js';

export interface EventWait {
  readonly afterSequence: number;
  readonly waitMs: number;
  readonly signal: AbortSignal | undefined;
}

/**
 * Waits until the primitive may have had an event after `afterSequence`, or until `waitMs` has passed. Gives the
 * sequence number from which to wait next, or null if that has to be read afresh. It uses no promise, so a blocking
 * call can wait too.
 */
export function waitForEvent(handle: HandleState, wait: EventWait): Step<number | null> {
  const { id: primitiveId, partition } = handle.options;
  const { waitMs, signal } = wait;
  return (settle) => {
    handle.checkOpen();
    if (signal?.aborted) throw abortedError(signal);
    const cleanups: Cancel[] = [partition.tracker.startWatch()];
    const end = (): typeof settle => {
      for (const cleanup of cleanups) cleanup();
      return settle;
    };
    let cancelPoll: Cancel;
    const poll = (afterSequence: number): void => {
      cancelPoll = partition.route.sendWithRetry(
        { $case: 'poll', value: { primitiveId, afterSequence } },
        (answer) => {
          if (answer.$case === 'failure' && answer.value.code !== 'EventGap')
            end().reject(errorOf(answer.value));
          else if (answer.$case !== 'events') end().resolve(null);
          else if (answer.value.events.length > 0) end().resolve(answer.value.lastSequence);
          else poll(answer.value.lastSequence);
        },
      );
    };
    const onClose = (): void => end().reject(handle.closedError());
    poll(wait.afterSequence);
    handle.closeListeners.add(onClose);
    cleanups.push(
      () => cancelPoll(),
      () => handle.closeListeners.delete(onClose),
      partition.tracker.onAbort(signal, () => end().reject(abortedError(signal))),
      handle.clock.after(Math.min(waitMs, timeoutMsMax), () => end().resolve(null)),
    );
  };
}
