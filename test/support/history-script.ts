import { judge } from '../../chaos/checkers/judge.js';
import type { Entry, WorkloadKind } from '../../chaos/history/format.js';
import { History } from '../../chaos/history/history.js';

type Value = [string, ...unknown[]];

/** Writes the history of one primitive by hand. Each line takes a millisecond. */
export class Script {
  readonly entries: Entry[];
  timeMs = 0;
  private readonly open = new Map<number, { function: string; key: string }>();
  private lastProcess = 100;

  constructor(kind: WorkloadKind, name = 'run') {
    const header = { name, seed: 1, startedAt: '2026-01-01T00:00:00.000Z', recoveryWithinMs: 1_000 };
    this.entries = [{ type: 'run', format: 1, ...header, partitions: 1, primitives: { p: kind } }];
  }

  invoke(process: number, name: string, value: Value) {
    this.open.set(process, { function: name, key: value[0] });
    return this.add({
      type: 'invoke',
      timeMs: ++this.timeMs,
      process,
      primitive: 'p',
      function: name,
      value,
    });
  }

  end(process: number, type: 'ok' | 'fail' | 'unknown', ...results: unknown[]) {
    const { function: name, key } = this.open.get(process)!;
    const value: Value = [key, ...results];
    return this.add({ type, timeMs: ++this.timeMs, process, primitive: 'p', function: name, value });
  }

  /** A whole call that overlaps nothing. */
  ok(name: string, value: Value, results: unknown[] = [], process = ++this.lastProcess) {
    return this.invoke(process, name, value).end(process, 'ok', ...results);
  }

  notOk(type: 'fail' | 'unknown', name: string, value: Value) {
    return this.invoke(++this.lastProcess, name, value).end(this.lastProcess, type);
  }

  note(process: number, name: 'held' | 'completed' | 'rebuilt' | 'subscribed' | 'event', value: Value) {
    return this.add({ type: 'info', timeMs: ++this.timeMs, process, primitive: 'p', function: name, value });
  }

  fault(startMs: number, endMs: number, { mild = false, description = 'pause of a' } = {}) {
    const common = {
      type: 'function',
      process: 'controller',
      fault: String(this.entries.length),
      mild,
    } as const;
    this.add({ ...common, function: 'enter', timeMs: startMs, value: [description] });
    return this.add({ ...common, function: 'exit', timeMs: endMs, value: [description] });
  }

  probe(timeMs: number) {
    return this.add({ type: 'probe', partition: 0, startMs: timeMs - 5, timeMs });
  }

  add(entry: Entry) {
    this.entries.push(entry);
    return this;
  }

  finish(timeMs = this.timeMs) {
    return this.add({ type: 'end', timeMs, doubts: [] });
  }

  get text() {
    return this.entries.map((entry) => `${JSON.stringify(entry)}\n`).join('');
  }

  get history() {
    const [run, ...rest] = this.entries;
    const history = new History(run as Extract<Entry, { type: 'run' }>);
    for (const [position, entry] of rest.entries()) history.add(entry, position + 2);
    return history;
  }

  judge(budget?: number) {
    if (this.entries.at(-1)?.type !== 'end') this.finish();
    return judge(this.history, budget);
  }
}
