import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { clusterKind } from '../protocol/resources/cluster.js';
import type { Condition } from '../protocol/resources/common.js';
import type { WatchHealth } from './runtime/cache.js';
import type { ResourceWithConditions } from './runtime/status-writer.js';

export class OperatorMetrics {
  readonly registry = new Registry();
  readonly isLeader = new Gauge({
    name: 'atomix_operator_is_leader',
    help: '1 on the replica that holds the Lease.',
    registers: [this.registry],
  });
  readonly reconcileSeconds = new Histogram({
    name: 'atomix_operator_reconcile_seconds',
    help: 'The time of one pass over one resource.',
    labelNames: ['kind'],
    registers: [this.registry],
  });
  readonly reconcileErrors = new Counter({
    name: 'atomix_operator_reconcile_errors_total',
    help: 'Passes that failed and will be retried.',
    labelNames: ['kind'],
    registers: [this.registry],
  });
  readonly apiRequests = new Counter({
    name: 'atomix_operator_api_requests_total',
    help: 'Requests to the API server, other than watches and those for the Lease.',
    registers: [this.registry],
  });
  /** For each kind, a function that returns how many resources are waiting to be reconciled. */
  readonly queueDepths = new Map<string, () => number>();
  /** For each kind, a function that returns its resources. */
  readonly resources = new Map<string, () => Iterable<ResourceWithConditions>>();
  readonly caches: { readonly health: readonly WatchHealth[] }[] = [];

  constructor() {
    const { queueDepths, resources, caches } = this;
    // The event loop's lag is sampled every 50 ms. The default of 10 ms would keep waking an idle process.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 50 });
    new Gauge({
      name: 'atomix_operator_queue_depth',
      help: 'Resources that wait to be reconciled.',
      labelNames: ['kind'],
      registers: [this.registry],
      collect(): void {
        for (const [kind, depth] of queueDepths) this.set({ kind }, depth());
      },
    });
    // Prometheus gives the label `namespace` the operator's own namespace, so these two use another name.
    new Gauge({
      name: 'atomix_operator_watch_failing',
      help: '1 while the operator cannot watch a kind in a namespace. An empty namespace means all.',
      labelNames: ['kind', 'resource_namespace'],
      registers: [this.registry],
      collect(): void {
        for (const { kind, namespace, isFailing } of caches.flatMap((cache) => cache.health))
          this.set({ kind, resource_namespace: namespace }, Number(isFailing));
      },
    });
    new Gauge({
      name: 'atomix_resource_condition',
      help: "1 if a resource's condition is True, and 0 if it is False or Unknown.",
      labelNames: ['kind', 'resource_namespace', 'name', 'type', 'reason'],
      registers: [this.registry],
      collect(): void {
        this.reset();
        for (const [kind, list] of resources) {
          for (const { metadata, status } of list()) {
            const labels = { kind, resource_namespace: metadata.namespace, name: metadata.name };
            for (const { type, reason, status: value } of status?.conditions ?? unreconciled(kind))
              this.set({ ...labels, type, reason }, Number(value === 'True'));
          }
        }
      },
    });
  }
}

/** A resource that the operator has never managed to give a status must still set off the alerts. */
function unreconciled(kind: string): Pick<Condition, 'type' | 'reason' | 'status'>[] {
  const types = kind === clusterKind.kind ? ['Ready', 'Available'] : ['Ready'];
  return types.map((type) => ({ type, reason: 'NotReconciled', status: 'Unknown' }));
}
