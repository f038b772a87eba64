import type { Clock } from '../../base/clock.js';
import { type BatchAnswer, type FlowRequest, reply } from '../../protocol/messages.js';
import type { Respond } from '../partition/polls.js';
import { type DeviceService, noAnswerYet, refused } from './device-service.js';

/** Shorter than the time for which a node waits for the reply to a request that it has forwarded. */
const replyTimeoutMs = 1_000;
/** How long a request's first answer waits for the rest, so that one slow device does not delay the others. */
const lingerMs = 100;

/** Passes each batch to its device and sends one reply. A batch that has not finished in time gets `noAnswerYet`. */
export function serveBatches(
  table:
    { readonly devices: ReadonlyMap<string, DeviceService>; readonly removedTerm: number } | null | undefined,
  { clientId, batches }: FlowRequest,
  clock: Clock,
  respond: Respond,
): void {
  const answers = batches.map(() => noAnswerYet);
  let remainingCount = batches.length;
  let cancelTimer = clock.after(replyTimeoutMs, finish);
  let hasReplied = false;
  function finish(): void {
    hasReplied = true;
    cancelTimer();
    respond(reply({ $case: 'flowAnswers', value: { answers } }));
  }
  const recordAnswer = (position: number, answer: BatchAnswer): void => {
    if (hasReplied) return;
    answers[position] = answer;
    if (--remainingCount === 0) return finish();
    // Only the first answer starts the linger timer.
    if (remainingCount < batches.length - 1) return;
    cancelTimer();
    cancelTimer = clock.after(lingerMs, finish);
  };

  const nowMs = clock.nowMs();
  for (const [position, batch] of batches.entries()) {
    // A batch names its device's term, which rises with each new master and is not Raft's term. No removed device had
    // a term above `removedTerm`. So if this node does not know the device, a higher term means that the device is
    // new, and the client is told to resend the batch. Any other term may be a removed device's, and is refused.
    const ifUnknown = table && batch.term <= table.removedTerm ? refused : noAnswerYet;
    const answer = table?.devices.get(batch.deviceId)?.serve(clientId, batch, nowMs) ?? ifUnknown;
    if (answer instanceof Promise) void answer.then((ready) => recordAnswer(position, ready));
    else recordAnswer(position, answer);
  }
}
