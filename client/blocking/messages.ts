import type { MessagePort } from 'node:worker_threads';
import type { ClusterDescription } from '../../protocol/messages.js';
import type { EndpointOptions } from '../connection/endpoint.js';
import type { KeptSession } from '../connection/transport.js';

export interface WorkerSetup {
  readonly endpoint: EndpointOptions;
  readonly discover: boolean;
  readonly cluster: ClusterDescription;
  readonly port: MessagePort;
  /** Its one number rises with each message to the client's thread, which can wait on it. */
  readonly bell: Int32Array;
}

export type ToWorker =
  | { readonly kind: 'request'; readonly bytes: Uint8Array }
  /** `sentAtNs` gets the time, by process.hrtime, when the last acknowledged heartbeat was sent. */
  | { readonly kind: 'keep'; readonly session: KeptSession; readonly sentAtNs: BigInt64Array }
  | { readonly kind: 'drop'; readonly sessionId: string };

export type FromWorker =
  { readonly kind: 'ready' } | { readonly kind: 'response'; readonly bytes: Uint8Array };
