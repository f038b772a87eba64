import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Reply } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import type { NodeObserver } from '../cluster/host.js';
import type { ClientObserver } from '../transport/client-service.js';
import type { LiveTls } from '../transport/live-tls.js';
import { PrimitiveMetrics } from './primitive-metrics.js';
import { addStateGauges } from './state-gauges.js';

const latencyBucketsSeconds = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

export class NodeMetrics implements NodeObserver, ClientObserver {
  readonly registry = new Registry();
  private readonly primitives: PrimitiveMetrics;
  private readonly syncs = this.histogram('atomix_log_sync_seconds', 'To write and sync one group commit.');
  private readonly requests = this.histogram('atomix_request_seconds', "To answer a client's request.", [
    'kind',
  ]);
  private readonly calls = this.counter('atomix_calls_total', 'Calls answered on the client port.', ['kind']);
  private readonly failures = this.counter('atomix_request_failures_total', 'Requests that failed whole.', [
    'code',
  ]);
  private readonly elections = this.counter('atomix_elections_won_total', 'Terms that this node led.', [
    'partition',
  ]);
  private readonly snapshots = this.counter('atomix_snapshots_total', 'Snapshots stored.', [
    'partition',
    'source',
  ]);
  private readonly dropped = this.counter(
    'atomix_peer_messages_dropped_total',
    'For a peer that is down or slow.',
  );
  private readonly damaged = this.counter(
    'atomix_peer_messages_damaged_total',
    'Received with a wrong checksum, and dropped.',
  );
  private readonly foreign = this.counter(
    'atomix_foreign_messages_total',
    'Refused as from another cluster.',
  );
  private readonly streams = new Gauge({
    name: 'atomix_client_connections',
    help: 'Open client streams.',
    registers: [this.registry],
  });

  /** `node` returns null until the node has loaded its data. */
  constructor(node: () => AtomixNode | null, tls: LiveTls | undefined) {
    this.primitives = new PrimitiveMetrics(this.registry, () => node()?.member?.replicas ?? []);
    // The event loop's lag is sampled every 250 ms. The default of 10 ms would keep waking an idle process.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 250 });
    addStateGauges(this.registry, node, tls);
  }

  onSync(durationMs: number): void {
    this.syncs.observe(durationMs / 1000);
  }

  onCall(kind: string, operation: string): void {
    this.primitives.onCall(kind, operation);
  }

  onElected(partition: number): void {
    this.elections.inc({ partition });
  }

  onSnapshot(partition: number, source: string): void {
    this.snapshots.inc({ partition, source });
  }

  onForeignMessage(): void {
    this.foreign.inc();
  }

  onDamaged(): void {
    this.damaged.inc();
  }

  onDropped(): void {
    this.dropped.inc();
  }

  /** `change` is 1 when a client connects, and -1 when it leaves. */
  onStream(change: number): void {
    this.streams.inc(change);
  }

  onReply(kind: string, { body }: Reply, durationMs: number): void {
    // A poll waits by design, so its duration would distort the latency histogram.
    if (kind !== 'poll') this.requests.observe({ kind }, durationMs / 1000);
    if (body.$case === 'results') this.calls.inc({ kind }, body.value.results.length);
    if (body.$case === 'failure') this.failures.inc({ code: body.value.code });
  }

  private counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private histogram(name: string, help: string, labelNames: string[] = []): Histogram {
    const buckets = latencyBucketsSeconds;
    return new Histogram({ name, help, labelNames, buckets, registers: [this.registry] });
  }
}
