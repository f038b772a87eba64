// The worker thread that holds a client's connections once the client has a blocking handle. It relays requests, and
// sends session heartbeats.
import { workerData } from 'node:worker_threads';
import { type Cancel, noop, systemClock as clock } from '../../base/clock.js';
import { Request, Response } from '../../protocol/messages.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { resolveEndpoint } from '../connection/endpoint.js';
import { grpcDial } from '../connection/grpc-dial.js';
import { Router } from '../connection/router.js';
import type { HeartbeatSession } from '../connection/transport.js';
import { PartitionRoute } from '../session/partition-route.js';
import { heartbeatsPerTimeout } from '../session/session.js';
import type { FromWorker, ToWorker, WorkerSetup } from './worker-transport.js';

/** After this long the worker reports ready even with no connection. If the cluster is down, the calls will fail. */
const connectTimeoutMs = 1_000;

const { endpoint, discover, cluster, port, messageCounter } = workerData as WorkerSetup;
const { addresses, tls } = resolveEndpoint(endpoint, standardPorts.client);
const router = new Router({ addresses, discover, dial: grpcDial(tls), clock });
const heartbeats = new Map<string, Cancel>();

/** Sends a message to the client's thread, and wakes that thread if it is blocked in a call. */
function post(message: FromWorker): void {
  port.postMessage(message);
  Atomics.add(messageCounter, 0, 1);
  Atomics.notify(messageCounter, 0);
}

function relay({ id, partition, body }: Request): void {
  if (body === undefined) return;
  router.send(partition, body, (reply) =>
    post({ kind: 'response', bytes: Response.encode({ id, ...reply }).finish() }),
  );
}

/**
 * Keeps a session alive even while the client's thread is blocked. `sentAtNs` is shared memory, from which that thread
 * reads when the last acknowledged heartbeat was sent.
 */
function startHeartbeats(session: HeartbeatSession, sentAtNs: BigInt64Array): void {
  const { partition, sessionId, timeoutMs } = session;
  const route = new PartitionRoute(() => router, partition, clock);
  // A `settledSequence` of 0 confirms no results. The client's own thread does that.
  const keepAlive = { $case: 'keepAlive', value: { sessionId, settledSequence: 0 } } as const;
  let cancel = noop;
  const sendHeartbeat = (): void => {
    cancel = route.sendHeartbeat(keepAlive, timeoutMs, (answer, sentAtMs) => {
      if (answer.$case === 'failure') return;
      const nowNs = process.hrtime.bigint();
      const ageMs = clock.nowMs() - sentAtMs;
      Atomics.store(sentAtNs, 0, nowNs - BigInt(Math.ceil(ageMs * 1e6)));
      cancel = clock.after(Math.max(0, timeoutMs / heartbeatsPerTimeout - ageMs), sendHeartbeat);
    });
  };
  sendHeartbeat();
  heartbeats.set(sessionId, () => cancel());
}

function reportReadyOnceConnected(): void {
  const reportReady = (): void => {
    cancelRequest();
    cancelTimer();
    post({ kind: 'ready' });
  };
  // Any node can describe the cluster, so the choice of partition 0 is arbitrary.
  const route = new PartitionRoute(() => router, 0, clock);
  const cancelRequest = route.sendWithRetry({ $case: 'describeCluster', value: {} }, reportReady);
  const cancelTimer = clock.after(connectTimeoutMs, reportReady);
}

router.cluster = cluster;
reportReadyOnceConnected();
port.on('message', (message: ToWorker) => {
  switch (message.kind) {
    case 'request':
      return relay(Request.decode(message.bytes));
    case 'keep':
      return startHeartbeats(message.session, message.sentAtNs);
    case 'drop':
      heartbeats.get(message.sessionId)?.();
      heartbeats.delete(message.sessionId);
  }
});
