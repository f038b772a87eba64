import { unknownOperation } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type {
  CommandOf,
  EventChange,
  Outcome,
  PrimitiveMessages,
  QueryOf,
  WireName,
} from '../../protocol/messages.js';
import type { ReadCursors } from './read-cursors.js';

export interface MachineEvent {
  /** What a poll can filter by. */
  readonly key?: string;
  readonly bytes: number;
  /** Most events are never read, so their message is built only on demand. */
  build(): EventChange;
}

export interface EventSink {
  emit(event: MachineEvent): void;
  /** Counts events without keeping them, when there are more than the history holds. Listeners get a gap. */
  skip(count: number): void;
}

/** A machine has no other clock than these two, and no randomness. */
export interface Moment {
  /** The log's time, by which things expire. */
  readonly nowMs: number;
  /** The leader's date. It can jump, so it is only for showing. */
  readonly wallMs: number;
}

export interface Context extends Moment {
  readonly events: EventSink;
}

export interface CallContext extends Context {
  /** The calling handle. */
  readonly owner: string;
  /** Returns the owner, and sees to it that `disown` is called when its handle closes or its session ends. */
  claim(): string;
  /** For a result that is too large for one reply. */
  addPage(page: Outcome): void;
}

/** The state of one primitive. The same commands must bring every replica to the same state. */
export interface Machine<Name extends WireName = WireName> {
  /** A command that fails changes nothing. */
  apply(command: CommandOf<Name>, context: CallContext): Outcome;
  query(query: QueryOf<Name>, isRestoring?: boolean, cursors?: ReadCursors): Outcome;
  /**
   * About how much data the command's result would carry, after commands of `waitingBytes` that are not yet applied.
   * A leader sets that much memory aside. A kind whose results are all small leaves it out.
   */
  expectedResultBytes?(command: CommandOf<Name>, waitingBytes: number): number;
  /** The memory that it takes, near enough. Replicated state must not depend on it. */
  readonly bytes: number;
  /** Whether a restore would overwrite nothing. */
  readonly isEmpty: boolean;
  /** What its status and its gauges show. They take constant time. */
  figures(wallMs: number): Record<string, number>;
  facts?(): Record<string, string>;
  /** Takes constant time. The pages show the state as it is now, however late they are read. */
  freeze(): Iterable<Uint8Array>;
  restore(page: Uint8Array): void;

  /** Puts each of its counters of versions, tokens and ids through `raise`. */
  bumpEpoch?(raise: (counter: number) => number): void;
  /** When `expire` next has work, or Infinity. */
  readonly deadlineMs?: number;
  expire?(context: Context): void;
  disown?(owner: string, context: Context): void;
  readonly settings?: Readonly<Record<string, number>>;
  configure?(settings: Readonly<Record<string, number>>): void;
}

/** A Prometheus gauge that shows one of the `figures` of each primitive of a kind. */
export interface FigureGauge {
  readonly name: string;
  readonly figure: string;
  readonly help: string;
}

export interface PrimitiveType<Name extends WireName = WireName> extends PrimitiveMessages<Name> {
  readonly kind: string;
  readonly gauges?: readonly FigureGauge[];
  /** Every node has a part in it beside the log, so the partition's leader tells them all of it. */
  readonly isHosted?: true;
  create(): Machine<Name>;
  /** Whether the command may store more. Past the quota it is refused. */
  grows(command: CommandOf<Name>, machine: Machine<Name>): boolean;
  /**
   * A snapshot's page as another cluster can take it: with nothing held, and its deadlines moved by `shiftMs`.
   * `earlier` is a machine of this kind that has restored the page before this one, if there was such a page.
   */
  carryOver?(page: Uint8Array, shiftMs: number, earlier: Machine<Name> | undefined): Uint8Array;
  /** Throws an AtomixError. A kind without it has no settings. */
  checkSettings?(settings: Readonly<Record<string, number>>): void;
}

/** For the lists that a result leaves empty. Nothing changes a result, so all can share it. */
export const none: never[] = [];

/** More than this falling due at once is spread over several log entries, so that none takes long. */
export const expiriesPerEntry = 5_000;

/** A leader lets in only operations that it knows, so an empty one means that this replica is too old. */
export function known<Operation>(operation: Operation | undefined): Operation {
  if (operation === undefined) throw unknownOperation();
  return operation;
}

/** The events of a clear. More than the history can hold are only counted, so that the clear takes no time. */
export function emitRemovals<Item>(
  events: EventSink,
  items: { readonly size: number; values(): Iterable<Item> },
  eventOf: (item: Item) => MachineEvent,
): void {
  if (items.size > limits.eventHistoryCount) return events.skip(items.size);
  for (const item of items.values()) events.emit(eventOf(item));
}
