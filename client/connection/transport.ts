import type { RequestBody } from '../../protocol/messages.js';
import type { OnReply } from './link.js';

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
