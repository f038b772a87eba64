import { Counter, Gauge, type Registry } from 'prom-client';
import { limits } from '../../protocol/limits.js';
import type { Primitive } from '../partition/registry.js';
import type { Replica } from '../partition/replica.js';
import type { FigureGauge } from '../primitives/machine.js';
import { primitiveTypes } from '../primitives/table.js';

const gauges: readonly FigureGauge[] = [
  ...primitiveTypes.flatMap((type) => type.gauges ?? []),
  { name: 'atomix_primitive_size', figure: 'size', help: 'The size of a map, multimap, multiset or set.' },
];

/** A partition's leader alone reports its primitives, so a sum over the nodes counts each once. */
export class PrimitiveMetrics {
  /** By kind, then by operation. A labelled increment costs too much to make for each call. */
  private readonly calls = new Map<string, Map<string, number>>();

  constructor(registry: Registry, replicas: () => readonly Replica[]) {
    const registers = [registry];
    const led = (): Replica[] => replicas().filter((replica) => replica.leading !== null);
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
        for (const replica of led())
          this.inc(Math.max(0, replica.state.primitives.byId.size - limits.primitivesWithMetrics));
      },
    });
    const shown = oncePerTurn(() => led().flatMap(shownOf));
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

/** Those that a resource has declared come first, and then the oldest. */
function shownOf({ state }: Replica): Primitive[] {
  const all = state.primitives.byId.valuesArray();
  const ranked = [...all.filter(({ declared }) => declared), ...all.filter(({ declared }) => !declared)];
  return ranked.slice(0, limits.primitivesWithMetrics);
}

/** The gauges of one scrape are collected in one turn, so they can share the work. */
function oncePerTurn<Value>(compute: () => Value): () => Value {
  let kept: Value | undefined;
  return () => {
    if (kept === undefined) queueMicrotask(() => (kept = undefined));
    return (kept ??= compute());
  };
}
