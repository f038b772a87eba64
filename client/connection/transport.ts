import type { Reply, Request, RequestBody, Response } from '../../protocol/messages.js';

/** Heartbeats for one session that do not depend on this thread. */
export interface SessionBackup {
  /** Since the last acknowledged one was sent. */
  silenceMs(): number;
  stop(): void;
}

export interface KeptSession {
  readonly partition: number;
  readonly sessionId: string;
  readonly timeoutMs: number;
}

/** Carries requests to the cluster. Each gets one reply, and never before `send` returns. */
export interface Transport {
  send(partition: number, body: RequestBody, onReply: OnReply): void;
  backUp?(session: KeptSession): SessionBackup;
  close(): void;
}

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

export type OnReply = (reply: Reply) => void;
