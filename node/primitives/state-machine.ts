// The interfaces that each kind of primitive implements, as a deterministic state machine that a partition runs.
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
import type { FreezeScope, OrderedStore, StoreRecord } from '../store/ordered-store.js';
import type { ReadCursors } from './read-cursors.js';

export interface EventSink {
  emit(change: EventChange): void;
  /**
   * Counts events without storing them, for when there are more than the partition's buffer of recent events
   * (`EventHistory`) holds. Listeners see a gap.
   */
  skip(count: number): void;
}

/** The time at which a log entry is applied. A state machine has no other clock, and no source of randomness. */
export interface ApplyTime {
  /** The time that the leader stamped on the Raft entry (see `LogClock`). It is used for all expiry. */
  readonly nowMs: number;
  /** The leader's wall clock. It can jump, so it is only for display. */
  readonly wallMs: number;
}

export interface ApplyContext extends ApplyTime {
  readonly events: EventSink;
}

export interface CallContext extends ApplyContext {
  /** Identifies the handle that made the call. */
  readonly owner: string;
  /** Returns `owner`, and arranges for `disown` to be called when that handle closes or its session ends. */
  registerOwner(): string;
  /** Adds a further page to a result that is too large for one reply. */
  addPage(page: Outcome): void;
}

export interface QueryContext {
  /** True while the cluster is being restored from a backup file. */
  readonly isRestoring?: boolean;
  /** Keeps the copies from which a large result is read in pages. They belong to this node, and are not replicated. */
  readonly cursors?: ReadCursors;
  /** The sequence number of the primitive's latest event. */
  readonly eventSequence?: number;
}

/** The state of one primitive. The same commands must bring every replica to the same state. */
export interface StateMachine<Name extends WireName = WireName> {
  /** A command that fails changes nothing, except that a map records the command's fencing token. */
  apply(command: CommandOf<Name>, context: CallContext): Outcome;
  query(query: QueryOf<Name>, context?: QueryContext): Outcome;
  /**
   * Estimates the size of the command's result, given that `waitingBytes` of earlier commands are not yet applied.
   * The leader reserves that much memory. A kind whose results are all small omits this method.
   */
  expectedResultBytes?(command: CommandOf<Name>, waitingBytes: number): number;
  /** The memory that the machine takes. Replicated state must not depend on this number. */
  readonly bytes: number;
  /** Whether restoring a backup into this machine would overwrite nothing. */
  readonly isEmpty: boolean;
  /** The numbers that the primitive's status and gauges show. Must take constant time. */
  figures(wallMs: number): Record<string, number>;
  /** The text that the primitive's status shows. */
  facts?(): Record<string, string>;
  /** Takes a snapshot in constant time. The pages show the state as it is now, however late they are read. */
  freeze(scope: FreezeScope): Iterable<Uint8Array>;
  /** Loads one page that `freeze` made, from a snapshot or from a backup file. */
  restore(page: Uint8Array): void;

  /**
   * Replaces each counter of versions, tokens or ids with `raise(counter)`, so that no number is issued again after a
   * restore from a backup or a recovery from a lost quorum.
   */
  bumpEpoch?(raise: (counter: number) => number): void;
  /** The log time at which `expire` next has work to do, or Infinity. */
  readonly deadlineMs?: number;
  expire?(context: ApplyContext): void;
  /** Releases everything that the owner holds or waits for, because its handle has closed or its session has ended. */
  disown?(owner: string, context: ApplyContext): void;
  readonly settings?: Readonly<Record<string, number>>;
  configure?(settings: Readonly<Record<string, number>>): void;
}

/** A Prometheus gauge that shows one of the `figures` of each primitive of a kind. */
export interface FigureGauge {
  readonly name: string;
  readonly figure: string;
  readonly help: string;
}

/** Describes one kind of primitive. */
export interface PrimitiveType<Name extends WireName = WireName> extends PrimitiveMessages<Name> {
  readonly kind: string;
  /** The version of the protocol that a cluster needs in order to create a primitive of this kind. Default: 1. */
  readonly protocolVersion?: number;
  readonly gauges?: readonly FigureGauge[];
  /** Set if every node also runs a part of the primitive outside the Raft log. The leader announces it to all nodes. */
  readonly isHosted?: true;
  create(): StateMachine<Name>;
  /** Whether the command may store more data. Such a command is refused once the quota is reached. */
  addsData(command: CommandOf<Name>, machine: StateMachine<Name>): boolean;
  /**
   * Adapts a page of a backup for the cluster that restores it: releases whatever sessions held, and moves deadlines by
   * `shiftMs`. `earlier` is a machine of this kind that has restored the previous page, if there was a previous page.
   */
  adaptBackupPage?(page: Uint8Array, shiftMs: number, earlier: StateMachine<Name> | undefined): Uint8Array;
  /** Throws an AtomixError if the settings are invalid. A kind that omits this method has no settings. */
  checkSettings?(settings: Readonly<Record<string, number>>): void;
}

/** For the lists that a result leaves empty. Results are never modified, so they can all share this array. */
export const emptyList: never[] = [];

/** If more items than this expire at once, they are spread over several log entries, so that no entry takes long. */
export const expiriesPerEntry = 5_000;

/** Throws if the field is unset. A leader admits only operations that it knows, so this replica must be too old. */
export function requireKnown<Operation>(operation: Operation | undefined): Operation {
  if (operation === undefined) throw unknownOperation();
  return operation;
}

/**
 * Whether one event for each of `count` records would overflow the partition's buffer of recent events
 * (`EventHistory`). `pageBytes` is the memory of the records' pages. Those may be half empty, so the limit is doubled.
 */
export function overflowsHistory(count: number, pageBytes: number): boolean {
  return count > limits.eventHistoryCount || pageBytes > 2 * limits.eventHistoryBytes;
}

/** Emits the events of a clear. If the history could not hold them all, only counts them, to keep the clear fast. */
export function emitRemovals(
  events: EventSink,
  store: OrderedStore,
  eventOf: (record: StoreRecord) => EventChange,
): void {
  if (overflowsHistory(store.size, store.bytes)) return events.skip(store.size);
  for (const record of store.records()) events.emit(eventOf(record));
}
