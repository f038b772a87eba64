// Logging for the debug and trace levels. Heartbeats, appends and successful calls are too frequent to log at all.
import type { DetailedLogger } from '../../base/logger.js';
import type { Envelope } from '../../protocol/messages.js';
import type { ClientObserver } from '../transport/client-service.js';

const tracedMessageTypes = new Set(['voteRequest', 'voteReply', 'timeoutNow', 'snapshotReceipt']);

export function traceMessage(logger: DetailedLogger, { fromAddress, partition, body }: Envelope): void {
  const message = body?.$case === 'raft' ? body.value.body : body;
  if (!message || !tracedMessageTypes.has(message.$case)) return;
  const term = body?.$case === 'raft' ? body.value.term : undefined;
  logger.trace(
    { from: fromAddress, partition, term, [message.$case]: message.value },
    'a message from a peer',
  );
}

export function withDebugLog(observer: ClientObserver, logger: DetailedLogger): ClientObserver {
  return {
    onStream(change): void {
      logger.debug({}, change > 0 ? 'a client has connected' : 'a client has left');
      observer.onStream(change);
    },
    onReply(kind, reply, durationMs): void {
      if (reply.body.$case === 'failure') logger.debug({ kind, ...reply.body.value }, 'a request failed');
      observer.onReply(kind, reply, durationMs);
    },
  };
}
