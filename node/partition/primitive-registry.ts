import { unknownOperation } from '../../protocol/checks.js';
import { applyEpochBump } from '../../protocol/epoch-bump.js';
import { failed, type Failed, quotaExceeded } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type {
  Call,
  Declaration,
  EpochBump,
  Holding,
  Opening,
  Outcome,
  PrimitiveDescription,
  Query,
  ResponseBody,
  StoredPrimitive,
  WireName,
} from '../../protocol/messages.js';
import {
  requireKnown,
  type StateMachine,
  type ApplyTime,
  type PrimitiveType,
} from '../primitives/state-machine.js';
import { firstPage, heapCharge } from '../primitives/pages.js';
import { ReadCursors } from '../primitives/read-cursors.js';
import { numberMap } from '../store/sorted-map.js';
import { typeByKind } from '../primitives/primitive-types.js';
import { SessionCallContext } from './call-context.js';
import { EventHistory, EventLog } from './event-history.js';
import { AppliedResult, type KeptResult } from './kept-result.js';
import type { Session } from './session.js';
import { writeDenied } from '../access/rights.js';

const descriptionsPerPage = 500;
const emptyPrimitiveBytes = heapCharge(2_000);
const done: Outcome = { $case: 'done', value: {} };

export interface Primitive {
  readonly id: number;
  readonly name: string;
  readonly type: PrimitiveType;
  readonly machine: StateMachine;
  readonly events: EventLog;
  /** Whether an administrator or a resource has declared the primitive. If not, a client created it by opening it. */
  declared: boolean;
  /** This primitive's share of `PrimitiveRegistry.bytes`. */
  bytes: number;
}

export interface EntryMoment extends ApplyTime {
  /** Whether the leader knew of a node that was over its quota when it appended the entry. */
  readonly isFull?: boolean;
}

export const primitiveDeleted: Failed = failed(
  'PrimitiveDeleted',
  'the primitive was deleted after this handle was opened. Open it again by name to use a new one.',
);

/** The primitives of one partition. */
export class PrimitiveRegistry {
  readonly byId = numberMap<Primitive>();
  readonly history = new EventHistory();
  /** The names, by id, of the hosted primitives: those that every node takes part in, such as flow tables. */
  readonly hosted = new Map<number, string>();
  /** The node replaces this default with an instance that all its partitions share. */
  cursors = new ReadCursors();
  lastId = 0;
  /** Where a new primitive's versions, tokens and ids start. It is 0 until the first epoch bump or deletion. */
  counterFloor = 0;
  /** An estimate of the memory that all the primitives take. */
  bytes = 0;
  private readonly byName = new Map<string, Primitive>();
  private readonly withDeadlines = new Set<Primitive>();
  /** No primitive has a deadline before this time. */
  private earliestDeadlineMs = Infinity;

  get hasDeadlines(): boolean {
    return this.withDeadlines.size > 0;
  }

  open(opening: Opening, wallMs: number): ResponseBody {
    const primitive = this.findOrCreate(opening);
    return '$case' in primitive ? primitive : this.describe(opening.name, wallMs);
  }

  declare({ name, kind, settings }: Declaration, wallMs: number): ResponseBody {
    const primitive = this.findOrCreate({ name, kind, mustExist: false });
    if ('$case' in primitive) return primitive;
    primitive.declared = true;
    primitive.machine.configure?.(settings);
    this.recordChange(primitive);
    return this.describe(name, wallMs);
  }

  add({ id, name, kind, eventSequence, declared }: StoredPrimitive): Primitive {
    const type = typeByKind(kind);
    if (type === undefined) throw unknownOperation();
    const events = new EventLog(this.history, eventSequence);
    const primitive = { id, name, type, machine: type.create(), events, declared, bytes: 0 };
    this.recordChange(primitive);
    this.byId.set(id, primitive);
    this.byName.set(name, primitive);
    if (type.isHosted) this.hosted.set(id, name);
    return primitive;
  }

  findByName(name: string): Primitive | undefined {
    return this.byName.get(name);
  }

  /** Returns null if the primitive has been deleted, and undefined if no primitive has had the id yet. */
  nameOf(id: number): string | null | undefined {
    return this.byId.get(id)?.name ?? (id <= this.lastId ? null : undefined);
  }

  describe(name: string, wallMs: number): ResponseBody {
    const primitive = this.byName.get(name);
    if (!primitive) return failed('NotFound', `there is no primitive named ${JSON.stringify(name)}.`);
    return { $case: 'primitive', value: descriptionOf(primitive, wallMs) };
  }

  list(afterId: number, wallMs: number): ResponseBody {
    const { items, hasMore } = firstPage(this.byId.values(afterId + 1), descriptionsPerPage, () => 1);
    return {
      $case: 'primitives',
      value: { primitives: items.map((item) => descriptionOf(item, wallMs)), hasMore },
    };
  }

  delete(id: number): void {
    const primitive = this.byId.get(id);
    if (!primitive) return;
    this.byId.delete(id);
    this.byName.delete(primitive.name);
    this.hosted.delete(id);
    this.withDeadlines.delete(primitive);
    this.bytes -= primitive.bytes;
    // Wakes the primitive's listeners, which then find that it has been deleted.
    primitive.events.skip(0);
  }

  /** `session` is the session that will hold anything that the call acquires, such as a lock. */
  apply(call: Call, session: Session, moment: EntryMoment): KeptResult {
    const command = requireKnown(call.command);
    if (command.$case === 'disown') this.disown(session, call, moment);
    // A `skip` only fills the sequence number of a call that the client has given up on.
    if (command.$case === 'skip' || command.$case === 'disown') return new AppliedResult(done);
    if (command.$case === 'deny')
      return new AppliedResult(writeDenied(this.byId.get(call.primitiveId)?.name));
    if (command.$case === 'delete') return new AppliedResult(this.deleteForClient(call.primitiveId));
    const primitive = this.find(call.primitiveId, command.$case);
    if ('$case' in primitive) return new AppliedResult(primitive);
    if (moment.isFull && primitive.type.addsData(command.value, primitive.machine))
      return new AppliedResult(quotaExceeded);
    // `owner` numbers the client's handle that will hold what the call acquires. 0 means that the call names none.
    if (call.owner !== 0 && !session.canHold(call)) {
      return new AppliedResult(
        failed(
          'LimitExceeded',
          `a session may have ${limits.sessionHolders} handles that hold things. Close some.`,
        ),
      );
    }
    const context = new SessionCallContext({ moment, session, holding: call }, primitive.events);
    const outcome = primitive.machine.apply(command.value, context);
    this.recordChange(primitive);
    return new AppliedResult(outcome, context.pages);
  }

  /** Releases what one handle holds or waits for in one primitive, because the handle or its session has ended. */
  disown(session: Session, holding: Holding, moment: ApplyTime): void {
    session.removeHolding(holding);
    const primitive = this.byId.get(holding.primitiveId);
    if (primitive === undefined) return;
    primitive.machine.disown?.(session.ownerName(holding.owner), { ...moment, events: primitive.events });
    this.recordChange(primitive);
  }

  query({ primitiveId, query }: Query, isRestoring: boolean = false): Outcome {
    const { $case, value } = requireKnown(query);
    const primitive = this.find(primitiveId, $case);
    if ('$case' in primitive) return primitive;
    const { machine, events } = primitive;
    return machine.query(value, { isRestoring, cursors: this.cursors, eventSequence: events.lastSequence });
  }

  expectedResultBytes({ primitiveId, command }: Call, waitingBytes: number): number {
    const primitive = this.byId.get(primitiveId);
    if (primitive === undefined || command?.$case !== primitive.type.wireName) return 0;
    return primitive.machine.expectedResultBytes?.(command.value, waitingBytes) ?? 0;
  }

  /** Raises every version, token and id after a restore from a backup or a recovery, so that none is issued twice. */
  bumpEpoch(bump: EpochBump): void {
    const raise = (counter: number): number => applyEpochBump(counter, bump);
    this.counterFloor = raise(this.counterFloor);
    for (const { machine, events } of this.byId.values()) {
      machine.bumpEpoch?.(raise);
      // Event numbers jump too, so that a listener from before the bump is told that it has missed events.
      events.skip(bump.margin);
    }
  }

  /** Call this after a primitive's machine has changed, to update the memory estimate and the earliest deadline. */
  recordChange(primitive: Primitive): void {
    const bytes = emptyPrimitiveBytes + primitive.machine.bytes;
    this.bytes += bytes - primitive.bytes;
    primitive.bytes = bytes;
    const { deadlineMs = Infinity } = primitive.machine;
    if (deadlineMs === Infinity) return;
    this.withDeadlines.add(primitive);
    this.earliestDeadlineMs = Math.min(this.earliestDeadlineMs, deadlineMs);
  }

  hasExpired(nowMs: number): boolean {
    if (nowMs < this.earliestDeadlineMs) return false;
    this.earliestDeadlineMs = Infinity;
    for (const primitive of this.withDeadlines) {
      const { deadlineMs = Infinity } = primitive.machine;
      if (deadlineMs === Infinity) this.withDeadlines.delete(primitive);
      this.earliestDeadlineMs = Math.min(this.earliestDeadlineMs, deadlineMs);
    }
    return nowMs >= this.earliestDeadlineMs;
  }

  /** Primitives share no state, so the order in which they expire need not be the same on each replica. */
  expire(moment: ApplyTime): void {
    if (!this.hasExpired(moment.nowMs)) return;
    for (const primitive of this.withDeadlines) {
      const { machine, events } = primitive;
      if ((machine.deadlineMs ?? Infinity) > moment.nowMs) continue;
      machine.expire?.({ ...moment, events });
      this.recordChange(primitive);
    }
  }

  findOrCreate({ name, kind, mustExist }: Opening): Primitive | Failed {
    const existing = this.byName.get(name);
    const quoted = JSON.stringify(name);
    if (existing?.type.kind === kind) return existing;
    if (existing) {
      return failed(
        'WrongType',
        `${quoted} is of kind ${existing.type.kind}, not ${kind}. Open it as that, or choose another name.`,
      );
    }
    if (mustExist) {
      const remedy = `Apply a resource of kind ${kind} with that name, or set the cluster's autoCreatePrimitives to true.`;
      return failed(
        'NotFound',
        `${quoted} is not declared, and this cluster creates nothing else. ${remedy}`,
      );
    }
    if (this.byId.size >= limits.partitionPrimitives) {
      return failed(
        'LimitExceeded',
        `a partition holds at most ${limits.partitionPrimitives} primitives. Delete some, and use locks by key.`,
      );
    }
    if (typeByKind(kind)?.isHosted && this.hosted.size >= limits.partitionHostedPrimitives) {
      return failed(
        'LimitExceeded',
        `a partition holds at most ${limits.partitionHostedPrimitives} of the kind ${kind}. Delete some.`,
      );
    }
    const created = this.add({ id: ++this.lastId, name, kind, eventSequence: 0, declared: false });
    if (this.counterFloor > 0) created.machine.bumpEpoch?.(() => this.counterFloor);
    return created;
  }

  private deleteForClient(id: number): Outcome {
    const primitive = this.byId.get(id);
    if (primitive === undefined) return primitiveDeleted;
    if (primitive.declared) {
      const problem = `${JSON.stringify(primitive.name)} is declared by a resource`;
      return failed('Conflict', `${problem}. Delete that resource, with deletionPolicy: Delete.`);
    }
    // A later primitive of the same name starts above this one's numbers, so that no token or version comes twice.
    primitive.machine.bumpEpoch?.((counter) => (this.counterFloor = Math.max(this.counterFloor, counter)));
    this.delete(id);
    return done;
  }

  private find(id: number, wireName: WireName): Primitive | Failed {
    const primitive = this.byId.get(id);
    if (primitive === undefined) return primitiveDeleted;
    if (primitive.type.wireName === wireName) return primitive;
    return failed('WrongType', `${JSON.stringify(primitive.name)} is of kind ${primitive.type.kind}.`);
  }
}

function descriptionOf(
  { id, name, type, events, machine, declared }: Primitive,
  wallMs: number,
): PrimitiveDescription {
  const [figures, facts, settings] = [
    machine.figures(wallMs),
    machine.facts?.() ?? {},
    machine.settings ?? {},
  ];
  return {
    id,
    name,
    kind: type.kind,
    eventSequence: events.lastSequence,
    figures,
    facts,
    settings,
    declared,
  };
}
