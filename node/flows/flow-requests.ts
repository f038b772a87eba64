import type { Clock } from '../../base/clock.js';
import { type BatchAnswer, type FlowRequest, reply } from '../../protocol/messages.js';
import type { Respond } from '../partition/polls.js';
import { type DeviceService, noAnswerYet } from './device-service.js';

/** Under the time for which a node waits on a request that it has forwarded. */
const answerWithinMs = 1_000;
/** How long an answer waits for the others of its request, so that one device's trouble holds up no other. */
const lingerMs = 100;

export function serveBatches(
  devices: ReadonlyMap<string, DeviceService> | undefined,
  { clientId, batches }: FlowRequest,
  clock: Clock,
  respond: Respond,
): void {
  const answers = batches.map(() => noAnswerYet);
  let left = batches.length;
  let cancelTimer = clock.after(answerWithinMs, finish);
  let isOver = false;
  function finish(): void {
    isOver = true;
    cancelTimer();
    respond(reply({ $case: 'flowAnswers', value: { answers } }));
  }
  const take = (position: number, answer: BatchAnswer): void => {
    if (isOver) return;
    answers[position] = answer;
    if (--left === 0) return finish();
    if (left < batches.length - 1) return;
    cancelTimer();
    cancelTimer = clock.after(lingerMs, finish);
  };

  const nowMs = clock.nowMs();
  for (const [position, batch] of batches.entries()) {
    const answer = devices?.get(batch.deviceId)?.serve(clientId, batch, nowMs) ?? noAnswerYet;
    if (answer instanceof Promise) void answer.then((ready) => take(position, ready));
    else take(position, answer);
  }
}
