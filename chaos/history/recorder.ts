import { createWriteStream, type WriteStream } from 'node:fs';
import { finished } from 'node:stream/promises';
import { messageOf } from '../../base/errors.js';
import { AtomixError } from '../../protocol/errors.js';
import { type Entry, type EntryOf, historyFormat, type noteValues } from './format.js';

export type RunHeader = Omit<EntryOf<'run'>, 'type' | 'format' | 'startedAt'>;

/** Writes a history file while the run goes on. */
export class Recorder {
  readonly counts = { ok: 0, failed: 0, unknown: 0 };
  private readonly startedAtMs = performance.now();
  private readonly file: WriteStream;
  private lastProcess = 0;
  private readonly onEntry: ((entry: Entry) => void) | undefined;

  constructor(path: string, header: RunHeader, onEntry?: (entry: Entry) => void) {
    this.onEntry = onEntry;
    // The stream remembers a write error, and `close` throws it.
    this.file = createWriteStream(path).on('error', () => undefined);
    this.write({ type: 'run', format: historyFormat, startedAt: new Date().toISOString(), ...header });
  }

  /** The time since the run began, rounded to a tenth of a millisecond. */
  get timeMs(): number {
    return Math.round((performance.now() - this.startedAtMs) * 10) / 10;
  }

  write(entry: Entry): void {
    if (this.file.writable) this.file.write(`${JSON.stringify(entry)}\n`);
    this.onEntry?.(entry);
  }

  newProcess(primitive: string): Process {
    return new Process(this, { process: ++this.lastProcess, primitive });
  }

  /** `doubts` are reasons why the run must not pass. `replicas` says whether the replicas agreed at the end. */
  async close(doubts: string[], replicas?: EntryOf<'end'>['replicas']): Promise<void> {
    this.write({ type: 'end', timeMs: this.timeMs, doubts, replicas });
    await finished(this.file.end());
  }
}

/** A process in Jepsen's sense: a logical thread that makes and records one call at a time, on one primitive. */
export class Process {
  private readonly recorder: Recorder;
  private readonly identity: { readonly process: number; readonly primitive: string };

  constructor(recorder: Recorder, identity: Process['identity']) {
    this.recorder = recorder;
    this.identity = identity;
  }

  get timeMs(): number {
    return this.recorder.timeMs;
  }

  get number(): number {
    return this.identity.process;
  }

  /**
   * Records an invocation, runs `make`, and records the outcome. `value` is the key followed by the arguments, and
   * `make` returns the results. Returns whether the outcome was `ok`.
   */
  async call(name: string, value: [string, ...unknown[]], make: () => Promise<unknown[]>): Promise<boolean> {
    const { recorder } = this;
    const [key] = value;
    const common = { ...this.identity, function: name };
    recorder.write({ type: 'invoke', timeMs: recorder.timeMs, ...common, value });
    try {
      const results = await make();
      recorder.write({ type: 'ok', timeMs: recorder.timeMs, ...common, value: [key, ...results] });
      recorder.counts.ok++;
      return true;
    } catch (cause) {
      const error = cause instanceof AtomixError ? cause.code : messageOf(cause);
      const hadNoEffect = cause instanceof AtomixError && cause.code !== 'OutcomeUnknown';
      const type = hadNoEffect ? 'fail' : 'unknown';
      recorder.write({ type, timeMs: recorder.timeMs, ...common, value: [key], error });
      recorder.counts[hadNoEffect ? 'failed' : 'unknown']++;
      return false;
    }
  }

  /** Records a fact for the checkers that is not a call, such as that this process has held a task up to now. */
  note(name: keyof typeof noteValues, value: [string, ...unknown[]]): void {
    this.recorder.write({ type: 'info', timeMs: this.timeMs, ...this.identity, function: name, value });
  }
}
