import type { Request, Response } from '../../protocol/messages.js';

export interface StreamHandlers {
  onResponse(response: Response): void;
  /** Called at most once, never during the dial itself, and not after `close`. */
  onEnd(reason: string): void;
}

export interface Stream {
  send(request: Request): void;
  close(): void;
}

/** Opens a new connection. Requests may be sent at once. */
export type Dial = (address: string, handlers: StreamHandlers) => Stream;
