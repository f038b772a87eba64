import type { Reply, Request, RequestBody, Response } from '../../protocol/messages.js';

/** The heartbeats that a worker thread sends for one session. They go on while the client's own thread is busy. */
export interface WorkerHeartbeats {
  /** The time since the last acknowledged heartbeat was sent. */
  silenceMs(): number;
  stop(): void;
}

export interface HeartbeatSession {
  readonly partition: number;
  readonly sessionId: string;
  readonly timeoutMs: number;
}

/** Carries requests to the cluster. Each request gets exactly one reply, which never comes before `send` returns. */
export interface Transport {
  send(partition: number, body: RequestBody, onReply: OnReply): void;
  /** Returns a transport with connections of its own, on which a heartbeat waits behind no other request. */
  spare?(): Transport;
  startWorkerHeartbeats?(session: HeartbeatSession): WorkerHeartbeats;
  close(): void;
}

export interface StreamHandlers {
  onResponse(response: Response): void;
  /** Called when a part of a response has arrived. */
  onBytes?(): void;
  /** Called at most once, never during the dial itself, and not after `close`. */
  onEnd(reason: string): void;
}

export interface Stream {
  send(request: Request): void;
  close(): void;
}

/** Opens a new connection. Requests may be sent on the stream at once, before it has connected. */
export type Dial = (address: string, handlers: StreamHandlers) => Stream;

export type OnReply = (reply: Reply) => void;
