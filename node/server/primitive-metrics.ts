import { Counter, Gauge, type Registry } from 'prom-client';
import { limits } from '../../protocol/limits.js';
import type { Primitive } from '../partition/primitive-registry.js';
import type { Replica } from '../partition/replica.js';
import type { FigureGauge } from '../primitives/state-machine.js';
import { primitiveTypes } from '../primitives/primitive-types.js';

const gauges: readonly FigureGauge[] = [
  ...primitiveTypes.flatMap((type) => type.gauges ?? []),
  {
    name: 'atomix_primitive_size',
    figure: 'size',
    help: 'The size of a map, indexed map, multimap, multiset or set.',
  },
];

/** Metrics for primitives. Only a partition's leader reports them, so a sum over all nodes counts each once. */
export class PrimitiveMetrics {
  /** Calls since the last scrape, by kind and operation. Incrementing a labelled counter per call would be too slow. */
  private readonly calls = new Map<string, Map<string, number>>();

  constructor(registry: Registry, replicas: () => readonly Replica[]) {
    const registers = [registry];
    // Only a partition's leader has `leaderComponents`.
    const leaderReplicas = (): Replica[] => replicas().filter((replica) => replica.leaderComponents !== null);
    const { calls } = this;
    new Counter({
      name: 'atomix_primitive_calls_total',
      help: 'Calls that this node took as a leader, with their retries.',
      labelNames: ['kind', 'operation'],
      registers,
      collect(): void {
        for (const [kind, operations] of calls) {
          for (const [operation, count] of operations) this.inc({ kind, operation }, count);
        }
        calls.clear();
      },
    });
    new Gauge({
      name: 'atomix_primitives_without_gauges',
      help: `Primitives past the ${limits.primitivesWithMetrics} of a partition that have gauges.`,
      registers,
      collect(): void {
        this.set(0);
        for (const replica of leaderReplicas())
          this.inc(Math.max(0, replica.state.primitives.byId.size - limits.primitivesWithMetrics));
      },
    });
    const shown = memoizeUntilNextMicrotask(() => leaderReplicas().flatMap(primitivesWithGauges));
    for (const { name, figure, help } of gauges) {
      new Gauge({
        name,
        help,
        labelNames: ['kind', 'name'],
        registers,
        collect(): void {
          this.reset();
          for (const primitive of shown()) {
            const value = primitive.machine.figures(Date.now())[figure];
            if (value !== undefined) this.set({ kind: primitive.type.kind, name: primitive.name }, value);
          }
        },
      });
    }
  }

  onCall(kind: string, operation: string): void {
    const operations = this.calls.get(kind) ?? new Map<string, number>();
    this.calls.set(kind, operations.set(operation, (operations.get(operation) ?? 0) + 1));
  }
}

/** Chooses the primitives that get gauges, up to the limit: first those that a resource declares, then the oldest. */
function primitivesWithGauges({ state }: Replica): Primitive[] {
  const all = state.primitives.byId.valuesArray();
  const ranked = [...all.filter(({ declared }) => declared), ...all.filter(({ declared }) => !declared)];
  return ranked.slice(0, limits.primitivesWithMetrics);
}

/** Caches a value until the next microtask. A scrape collects all gauges synchronously, so they share one result. */
function memoizeUntilNextMicrotask<Value>(compute: () => Value): () => Value {
  let kept: Value | undefined;
  return () => {
    if (kept === undefined) queueMicrotask(() => (kept = undefined));
    return (kept ??= compute());
  };
}
