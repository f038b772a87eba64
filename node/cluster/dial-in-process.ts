import type { Dial } from '../../client/connection/transport.js';
import type { Request } from '../../protocol/messages.js';
import type { Respond } from '../partition/polls.js';

/** Connects a client to a node in the same process, without a socket. `clientUid` names the AtomixClient whose rights apply. */
export function dialInProcess(
  node: { handle(request: Request, respond: Respond): void },
  clientUid?: string,
): Dial {
  return (_, handlers) => ({
    // The node may respond synchronously, or while it applies its log. The microtask keeps client code out of both.
    send: (request) =>
      node.handle({ ...request, clientUid }, (reply) =>
        queueMicrotask(() => handlers.onResponse({ ...reply, id: request.id })),
      ),
    close: (): void => undefined,
  });
}
