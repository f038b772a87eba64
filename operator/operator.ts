import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { KubeConfig } from '@kubernetes/client-node';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { serveMonitoring } from '../base/monitoring-server.js';
import { KubeApi } from '../kube/kube-api.js';
import { Controllers } from './controllers.js';
import { OperatorMetrics } from './operator-metrics.js';
import { LeaseElection } from './runtime/lease-election.js';

const stopTimeoutMs = 4_000;

export interface OperatorOptions {
  /** The namespace of the leader election's Lease. */
  readonly namespace: string;
  /** An empty list means all namespaces. */
  readonly watchNamespaces: readonly string[];
  readonly defaultImage: string;
  readonly operatorImage: string;
  readonly clusterDomain: string;
  readonly listenHost: string;
  readonly metricsPort: number;
  readonly logger: Logger;
}

/**
 * Waits for the Lease that elects one operator among its replicas, and then runs the controllers until the signal
 * fires. Throws if the Lease is lost. The process must then exit at once, because its reconciles in progress are not
 * cancelled, and could undo the work of the operator that takes over.
 */
export async function runOperator(options: OperatorOptions, signal: AbortSignal): Promise<void> {
  const { namespace, listenHost: host, metricsPort: port, logger } = options;
  const config = new KubeConfig();
  config.loadFromDefault();
  if (!config.getCurrentCluster()?.server.startsWith('https:')) {
    throw new Error('found no Kubernetes cluster. Run the operator in a pod, or set KUBECONFIG.');
  }
  const api = new KubeApi(config);
  const metrics = new OperatorMetrics();
  api.onRequest = (): void => metrics.apiRequests.inc();
  // A replica that is waiting for the Lease reports ready too. Otherwise a rolling update would never finish.
  await serveMonitoring({ host, port, registry: metrics.registry, isReady: () => true });

  const identity = `${hostname()}_${randomBytes(4).toString('hex')}`;
  const election = new LeaseElection({
    // The Lease has connections of its own, and its steady renewals stay out of the count of requests.
    api: new KubeApi(config),
    lease: { namespace, name: 'atomix-operator' },
    identity,
    logger,
  });
  logger.info({ identity }, 'waiting for the Lease');
  await election.acquire(signal);
  if (!election.isHeld) return;

  logger.info({ identity }, 'holding the Lease');
  metrics.isLeader.set(1);
  const { defaultImage, operatorImage, clusterDomain } = options;
  const assignsUserIds = await api.hasGroup('security.openshift.io');
  const settings = { namespace, defaultImage, operatorImage, clusterDomain, assignsUserIds };
  const isLeader = (): boolean => election.isHeld;
  const controllers = new Controllers({ ...options, api, identity, settings, isLeader, metrics });
  controllers.start();
  await election.hold(signal);
  if (!signal.aborted) throw new Error('the Lease could not be renewed, so another operator may be acting.');
  // A reconcile that is still running could cross with the next operator's, so the Lease is then left to expire.
  const isIdle = await Promise.race([controllers.stop().then(() => true), sleep(stopTimeoutMs, false)]);
  if (!isIdle) return;
  await election
    .release()
    .catch((error: unknown) => logger.warn({ error: messageOf(error) }, 'cannot release the Lease'));
}
