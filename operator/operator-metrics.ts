import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';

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
  /** For each kind, a function that returns how many resources are waiting to be reconciled. */
  readonly queueDepths = new Map<string, () => number>();

  constructor() {
    const { queueDepths } = this;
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
  }
}
