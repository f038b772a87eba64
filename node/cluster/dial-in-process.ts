import type { Dial } from '../../client/connection/transport.js';
import type { Request } from '../../protocol/messages.js';
import type { Respond } from '../partition/polls.js';

/** For a client that lives inside a node, and talks to it without a socket. */
export function dialInProcess(node: { handle(request: Request, respond: Respond): void }): Dial {
  return (_, handlers) => ({
    // The node may answer at once, or in the middle of applying its log. Neither is a time to run the client.
    send: (request) =>
      node.handle(request, (reply) =>
        queueMicrotask(() => handlers.onResponse({ ...reply, id: request.id })),
      ),
    close: (): void => undefined,
  });
}
