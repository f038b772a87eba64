// The worker thread that holds a client's connections once the client has a blocking handle. It relays requests, and
// sends session heartbeats.
import { workerData } from 'node:worker_threads';
import { type Cancel, nothing, systemClock as clock } from '../../base/clock.js';
import { Request, Response } from '../../protocol/messages.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { resolveEndpoint } from '../connection/endpoint.js';
import { grpcDial } from '../connection/grpc-dial.js';
import { Router } from '../connection/router.js';
import type { KeptSession } from '../connection/transport.js';
import { PartitionRoute } from '../session/partition-route.js';
import { heartbeatsPerTimeout } from '../session/session.js';
import type { FromWorker, ToWorker, WorkerSetup } from './messages.js';

/** After this long the worker reports ready even with no connection. If the cluster is down, the calls will fail. */
const connectWithinMs = 1_000;

const { endpoint, discover, cluster, port, bell } = workerData as WorkerSetup;
const { addresses, tls } = resolveEndpoint(endpoint, standardPorts.client);
const router = new Router({ addresses, discover, dial: grpcDial(tls), clock });
const kept = new Map<string, Cancel>();

function post(message: FromWorker): void {
  port.postMessage(message);
  Atomics.add(bell, 0, 1);
  Atomics.notify(bell, 0);
}

function relay({ id, partition, body }: Request): void {
  if (body === undefined) return;
  router.send(partition, body, (reply) =>
    post({ kind: 'response', bytes: Response.encode({ id, ...reply }).finish() }),
  );
}

function keep({ partition, sessionId, timeoutMs }: KeptSession, sentAtNs: BigInt64Array): Cancel {
  const route = new PartitionRoute(() => router, partition, clock);
  let cancel = nothing;
  const beat = (): void => {
    cancel = route.retry(
      { $case: 'keepAlive', value: { sessionId, settledSequence: 0 } },
      (answer, sentAtMs) => {
        if (answer.$case === 'failure') return;
        const nowNs = process.hrtime.bigint();
        const ageMs = clock.nowMs() - sentAtMs;
        Atomics.store(sentAtNs, 0, nowNs - BigInt(Math.ceil(ageMs * 1e6)));
        cancel = clock.after(Math.max(0, timeoutMs / heartbeatsPerTimeout - ageMs), beat);
      },
    );
  };
  beat();
  return (): void => cancel();
}

function announceOnceConnected(): void {
  const announce = (): void => {
    cancelRequest();
    cancelTimer();
    post({ kind: 'ready' });
  };
  const route = new PartitionRoute(() => router, 0, clock);
  const cancelRequest = route.retry({ $case: 'describeCluster', value: {} }, announce);
  const cancelTimer = clock.after(connectWithinMs, announce);
}

router.cluster = cluster;
announceOnceConnected();
port.on('message', (message: ToWorker) => {
  switch (message.kind) {
    case 'request':
      return relay(Request.decode(message.bytes));
    case 'keep':
      return void kept.set(message.session.sessionId, keep(message.session, message.sentAtNs));
    case 'drop':
      kept.get(message.sessionId)?.();
      kept.delete(message.sessionId);
  }
});
