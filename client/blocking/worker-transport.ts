import { createRequire } from 'node:module';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { noop } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { AtomixError, failed } from '../../protocol/errors.js';
import {
  type ClusterDescription,
  refusal,
  reply,
  Request,
  type RequestBody,
  Response,
} from '../../protocol/messages.js';
import type { EndpointOptions } from '../connection/endpoint.js';
import type { HeartbeatSession, OnReply, WorkerHeartbeats, Transport } from '../connection/transport.js';
import type { PumpedClock } from './pumped-clock.js';

const startTimeoutMs = 15_000;

/** What the client's thread gives to its worker thread (worker.ts) at the start. */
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

/** A transport whose sockets are on a worker thread, so that replies arrive while the client's thread is blocked. */
export class WorkerTransport implements Transport {
  private readonly waiting = new Map<number, OnReply>();
  private readonly messageCounter = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  private lastId = 0;
  private isReady = false;
  private failureReason: string | null = null;
  private readonly port: MessagePort;
  private readonly worker: Worker;
  private readonly clock: PumpedClock;

  /** Blocks until the worker is ready, so that its startup does not count against the first call's timeout. */
  constructor(clock: PumpedClock, setup: Pick<WorkerSetup, 'endpoint' | 'discover' | 'cluster'>) {
    const script = workerScript();
    const { port1, port2 } = new MessageChannel();
    const workerData: WorkerSetup = { ...setup, port: port2, messageCounter: this.messageCounter };
    this.clock = clock;
    this.port = port1.on('message', (message: FromWorker) => this.receive(message));
    // `execArgv` is emptied because the parent's flags may name a loader or a script that is not meant for the worker.
    this.worker = new Worker(script, { workerData, transferList: [port2], execArgv: [] });
    this.worker.on('error', (error) => this.fail(`the client's worker thread failed: ${messageOf(error)}`));

    const giveUpAtMs = clock.nowMs() + startTimeoutMs;
    // This timer only ends the wait below, which otherwise lasts until the next message.
    const cancelWakeUp = clock.after(startTimeoutMs, noop);
    this.blockUntil(() => this.isReady || clock.nowMs() >= giveUpAtMs);
    cancelWakeUp();
    if (this.isReady) return;
    this.close();
    throw new AtomixError('Unavailable', `a worker thread did not start in ${startTimeoutMs} ms. Try again.`);
  }

  send(partition: number, body: RequestBody, onReply: OnReply): void {
    const { failureReason } = this;
    // The thread is gone for good, so the request must not be retried.
    if (failureReason !== null)
      return this.clock.defer(() => onReply(refusal(failed('Closed', failureReason))));
    // A request's id is a uint32 on the wire.
    const id = (this.lastId = (this.lastId + 1) % 2 ** 32);
    this.waiting.set(id, onReply);
    this.post({ kind: 'request', bytes: Request.encode({ id, partition, body }).finish() });
  }

  startWorkerHeartbeats(session: HeartbeatSession): WorkerHeartbeats {
    const sentAtNs = new BigInt64Array(new SharedArrayBuffer(BigInt64Array.BYTES_PER_ELEMENT));
    this.post({ kind: 'keep', session, sentAtNs });
    return {
      silenceMs: (): number => {
        const atNs = Atomics.load(sentAtNs, 0);
        // 0 means that no heartbeat has been acknowledged yet.
        return atNs === 0n ? Infinity : Number(process.hrtime.bigint() - atNs) / 1e6;
      },
      stop: (): void => this.post({ kind: 'drop', sessionId: session.sessionId }),
    };
  }

  blockUntil(isDone: () => boolean): void {
    for (;;) {
      // The counter is read before the port is emptied, so a message that arrives in between ends the wait at once.
      const seenCount = Atomics.load(this.messageCounter, 0);
      for (let next = receiveMessageOnPort(this.port); next; next = receiveMessageOnPort(this.port)) {
        this.receive(next.message as FromWorker);
      }
      // The event loop is blocked, so `pump` runs the client's due timers. It returns the time until the next one.
      const idleMs = this.clock.pump();
      if (isDone()) return;
      Atomics.wait(this.messageCounter, 0, seenCount, idleMs);
    }
  }

  close(): void {
    this.fail('the client was closed.');
    this.port.close();
    void this.worker.terminate();
  }

  private post(message: ToWorker): void {
    this.port.postMessage(message);
  }

  private receive(message: FromWorker): void {
    if (message.kind === 'ready') return void (this.isReady = true);
    const { id, body, ...rest } = Response.decode(message.bytes);
    const onReply = this.waiting.get(id);
    this.waiting.delete(id);
    if (body) onReply?.({ ...rest, body });
  }

  private fail(failureReason: string): void {
    this.failureReason ??= failureReason;
    for (const onReply of this.waiting.values()) onReply(reply(failed('Unavailable', failureReason)));
    this.waiting.clear();
  }
}

function workerScript(): string {
  try {
    return createRequire(import.meta.url).resolve('#blocking-worker');
  } catch (cause) {
    const remedy = 'Keep this package out of your bundle, or use the asynchronous calls.';
    const problem = "the script of the blocking calls' thread is missing";
    throw new AtomixError('Unsupported', `${problem}. ${remedy}`, { cause });
  }
}
