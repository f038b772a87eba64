import type {
  CallCommand,
  CaseValue,
  EventChange,
  Outcome,
  PrimitiveQuery,
} from '../../protocol/messages.js';

/** The name of a primitive's case in the Call, Query and Result messages. */
export type WireName = Exclude<CallCommand['$case'], 'skip'>;
export type CommandOf<Name extends WireName> = CaseValue<CallCommand, Name>;
export type QueryOf<Name extends WireName> = CaseValue<PrimitiveQuery, Name>;

export interface MachineEvent {
  /** What a poll can filter by. */
  readonly key: string;
  readonly bytes: number;
  /** Most events are never read, so their message is built only on demand. */
  readonly build: () => EventChange;
}

export interface EventSink {
  emit(event: MachineEvent): void;
  /** Counts events without keeping them, when there are more than the history holds. Listeners get a gap. */
  skip(count: number): void;
}

export interface ApplyContext {
  /** The log's time. A machine has no other clock, and no randomness. */
  readonly nowMs: number;
  readonly events: EventSink;
}

/** The state of one primitive. The same commands must bring every replica to the same state. */
export interface Machine<Name extends WireName = WireName> {
  /** When `expire` next has work, or Infinity. */
  readonly deadlineMs: number;
  apply(command: CommandOf<Name>, context: ApplyContext): Outcome;
  query(query: QueryOf<Name>): Outcome;
  expire(context: ApplyContext): void;
  /** What its resource's status shows. */
  figures(): Record<string, number>;
  /** Takes constant time. The pages show the state as it is now, however late they are read. */
  freeze(): Iterable<Uint8Array>;
  restore(page: Uint8Array): void;
}

export interface PrimitiveType<Name extends WireName = WireName> {
  readonly kind: string;
  readonly wireName: Name;
  /** These throw an AtomixError for what must not reach a machine. */
  checkCommand(command: CommandOf<Name>): void;
  checkQuery(query: QueryOf<Name>): void;
  create(): Machine<Name>;
}
