import type { z } from 'zod';
import {
  type CallEntry,
  type Entry,
  type EntryOf,
  noteValues,
  signatureOf,
  type WorkloadKind,
} from './format.js';

/** An invocation and its completion. Calls are ordered by line number, because two lines can have the same time. */
export interface Call {
  /** A process in Jepsen's sense: a logical thread that makes one call at a time. */
  readonly process: number;
  readonly function: string;
  readonly isRead: boolean;
  readonly key: string;
  /** The arguments after the key. `signatures` in format.ts says what each function takes and gives. */
  readonly input: readonly unknown[];
  /** The number of the invocation's line in the history file. */
  readonly line: number;
  readonly startMs: number;
  /** A call that never ended has the outcome `unknown`. */
  outcome: 'ok' | 'fail' | 'unknown';
  /** The results. It is empty unless the outcome is `ok`. */
  output: readonly unknown[];
  /** The number of the completion's line. Like `endMs`, it is Infinity for a call that never ended. */
  endLine: number;
  endMs: number;
  error?: string;
}

/** An `info` line: something that a process noticed outside a call, such as an event. */
export type Note = EntryOf<'info'> & { readonly line: number };

export interface PrimitiveHistory {
  readonly name: string;
  readonly kind: WorkloadKind;
  /** In the order of their invocations. */
  readonly calls: Call[];
  readonly notes: Note[];
}

export interface FaultSpan {
  readonly description: string;
  /** A fault is mild if it cannot stop any member from taking part in a majority. It does not excuse an outage. */
  readonly isMild: boolean;
  readonly startMs: number;
  /** Infinity if the history ends first. */
  endMs: number;
}

/** A run's history in memory, with its entries grouped into primitives, faults, probes and leaders. */
export class History {
  readonly run: EntryOf<'run'>;
  readonly primitives = new Map<string, PrimitiveHistory>();
  readonly faults = new Map<string, FaultSpan>();
  readonly probes: EntryOf<'probe'>[] = [];
  readonly leaders: EntryOf<'leader'>[] = [];
  end: EntryOf<'end'> | null = null;
  durationMs = 0;
  private readonly openCalls = new Map<number, { call: Call; primitive: string }>();

  constructor(run: EntryOf<'run'>) {
    this.run = run;
    for (const [name, kind] of Object.entries(run.primitives)) {
      this.primitives.set(name, { name, kind, calls: [], notes: [] });
    }
  }

  get calls(): Call[] {
    return [...this.primitives.values()].flatMap(({ calls }) => calls);
  }

  /** Throws if the entry is inconsistent with the entries before it. */
  add(entry: Entry, line: number): void {
    if (entry.type === 'run' || this.end) throw new Error('the file goes on with another run');
    this.durationMs = Math.max(this.durationMs, entry.timeMs);
    switch (entry.type) {
      case 'invoke':
        return this.invoke(entry, line);
      case 'info':
        expectValues(noteValues[entry.function], entry);
        return void this.primitive(entry.primitive).notes.push({ ...entry, line });
      // An entry of this type marks the start or the end of a fault. It has nothing to do with a call's `function`.
      case 'function':
        return this.markFault(entry);
      case 'probe':
        return void this.probes.push(entry);
      case 'leader':
        return void this.leaders.push(entry);
      case 'end':
        return void (this.end = entry);
      default:
        return this.complete(entry, line);
    }
  }

  private invoke(entry: CallEntry, line: number): void {
    const { kind, calls } = this.primitive(entry.primitive);
    const signature = signatureOf(kind, entry.function);
    if (!signature) throw new Error(`${kind} has no function ${JSON.stringify(entry.function)}`);
    if (this.openCalls.has(entry.process))
      throw new Error(`process ${entry.process} has not ended its last call`);
    const call: Call = {
      process: entry.process,
      function: entry.function,
      isRead: signature.isRead ?? false,
      key: entry.value[0],
      input: expectValues(signature.takes, entry),
      line,
      startMs: entry.timeMs,
      outcome: 'unknown',
      output: [],
      endLine: Infinity,
      endMs: Infinity,
    };
    calls.push(call);
    this.openCalls.set(entry.process, { call, primitive: entry.primitive });
  }

  private complete(entry: CallEntry, line: number): void {
    const { call, primitive } = this.openCalls.get(entry.process) ?? {};
    if (call?.function !== entry.function || call.key !== entry.value[0] || primitive !== entry.primitive) {
      throw new Error(`process ${entry.process} ends a call that it has not invoked`);
    }
    const signature = signatureOf(this.primitive(primitive).kind, call.function);
    if (signature && entry.type === 'ok') call.output = expectValues(signature.gives, entry);
    call.outcome = entry.type as Call['outcome'];
    call.endLine = line;
    call.endMs = entry.timeMs;
    call.error = entry.error;
    this.openCalls.delete(entry.process);
  }

  private markFault(entry: EntryOf<'function'>): void {
    const { function: edge, fault, mild: isMild = false, value, timeMs } = entry;
    const span = this.faults.get(fault);
    if (edge === 'enter' && !span)
      this.faults.set(fault, { description: value[0], isMild, startMs: timeMs, endMs: Infinity });
    else if (edge === 'exit' && span) span.endMs = Math.max(span.startMs, timeMs);
    else throw new Error(`the fault ${JSON.stringify(fault)} must have one enter and then one exit`);
  }

  private primitive(name: string): PrimitiveHistory {
    const found = this.primitives.get(name);
    if (!found) throw new Error(`the first line does not list the primitive ${JSON.stringify(name)}`);
    return found;
  }
}

function expectValues(schema: z.ZodType, entry: CallEntry | EntryOf<'info'>): unknown[] {
  // The first value is the key.
  const values = entry.value.slice(1);
  if (schema.safeParse(values).success) return values;
  throw new Error(`this is not the value of "${entry.type} ${entry.function}"`);
}
