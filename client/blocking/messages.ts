// The messages between a client's thread (worker-transport.ts) and its worker thread (worker.ts).
import type { MessagePort } from 'node:worker_threads';
import type { ClusterDescription } from '../../protocol/messages.js';
import type { EndpointOptions } from '../connection/endpoint.js';
import type { HeartbeatSession } from '../connection/transport.js';

export interface WorkerSetup {
  readonly endpoint: EndpointOptions;
  readonly discover: boolean;
  readonly cluster: ClusterDescription;
  readonly port: MessagePort;
  /** A shared counter that the worker raises with each message. The client's thread blocks on it with Atomics.wait. */
  readonly messageCounter: Int32Array;
}

export type ToWorker =
  | { readonly kind: 'request'; readonly bytes: Uint8Array }
  /** Starts heartbeats. `sentAtNs` gets the process.hrtime at which the last acknowledged heartbeat was sent. */
  | { readonly kind: 'keep'; readonly session: HeartbeatSession; readonly sentAtNs: BigInt64Array }
  | { readonly kind: 'drop'; readonly sessionId: string };

export type FromWorker =
  { readonly kind: 'ready' } | { readonly kind: 'response'; readonly bytes: Uint8Array };
