import { unknownOperation } from '../../protocol/checks.js';
import { failed, type Failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type {
  Call,
  Outcome,
  PrimitiveName,
  Query,
  ResponseBody,
  StoredPrimitive,
} from '../../protocol/messages.js';
import type { Machine, PrimitiveType, WireName } from '../primitives/machine.js';
import { typeByKind } from '../primitives/table.js';
import { EventHistory, EventLog } from './event-history.js';

export interface Primitive {
  readonly id: number;
  readonly name: string;
  readonly type: PrimitiveType;
  readonly machine: Machine;
  readonly events: EventLog;
}

export const primitiveDeleted: Failed = failed(
  'PrimitiveDeleted',
  'the primitive was deleted after this handle was opened. Open it again by name to use a new one.',
);

/** The primitives of one partition. */
export class Registry {
  readonly byId = new Map<number, Primitive>();
  readonly history = new EventHistory();
  lastId = 0;
  private readonly byName = new Map<string, Primitive>();
  private readonly timed = new Set<Primitive>();
  /** No primitive has a deadline before this. */
  private quietUntilMs = Infinity;

  get hasDeadlines(): boolean {
    return this.timed.size > 0;
  }

  open({ name, kind }: PrimitiveName): ResponseBody {
    const existing = this.byName.get(name);
    if (existing && existing.type.kind !== kind) {
      const clash = `${JSON.stringify(name)} is of kind ${existing.type.kind}, not ${kind}`;
      return failed('WrongType', `${clash}. Open it as that, or choose another name.`);
    }
    if (!existing && this.byId.size >= limits.partitionPrimitives) {
      return failed(
        'LimitExceeded',
        `a partition holds at most ${limits.partitionPrimitives} primitives. Delete some.`,
      );
    }
    if (!existing) this.add({ id: ++this.lastId, name, kind, eventSequence: 0 });
    return this.describe(name);
  }

  add({ id, name, kind, eventSequence }: StoredPrimitive): Primitive {
    const type = typeByKind(kind);
    if (type === undefined) throw unknownOperation();
    const primitive = {
      id,
      name,
      type,
      machine: type.create(),
      events: new EventLog(this.history, eventSequence),
    };
    this.byId.set(id, primitive);
    this.byName.set(name, primitive);
    return primitive;
  }

  describe(name: string): ResponseBody {
    const primitive = this.byName.get(name);
    if (!primitive) return failed('NotFound', `there is no primitive named ${JSON.stringify(name)}.`);
    const { id, type, events, machine } = primitive;
    const value = {
      id,
      name,
      kind: type.kind,
      eventSequence: events.lastSequence,
      figures: machine.figures(),
    };
    return { $case: 'primitive', value };
  }

  delete(id: number): void {
    const primitive = this.byId.get(id);
    if (!primitive) return;
    this.byId.delete(id);
    this.byName.delete(primitive.name);
    this.timed.delete(primitive);
    // Wakes its listeners, who then find it gone.
    primitive.events.skip(0);
  }

  apply({ primitiveId, command }: Call, nowMs: number): Outcome {
    if (command === undefined) throw unknownOperation();
    if (command.$case === 'skip') return command;
    const primitive = this.find(primitiveId, command.$case);
    if ('$case' in primitive) return primitive;
    const outcome = primitive.machine.apply(command.value, { nowMs, events: primitive.events });
    this.watchDeadline(primitive);
    return outcome;
  }

  query({ primitiveId, query }: Query): Outcome {
    if (query === undefined) throw unknownOperation();
    const primitive = this.find(primitiveId, query.$case);
    return '$case' in primitive ? primitive : primitive.machine.query(query.value);
  }

  watchDeadline(primitive: Primitive): void {
    const { deadlineMs } = primitive.machine;
    if (deadlineMs === Infinity) return;
    this.timed.add(primitive);
    this.quietUntilMs = Math.min(this.quietUntilMs, deadlineMs);
  }

  hasExpired(nowMs: number): boolean {
    if (nowMs < this.quietUntilMs) return false;
    this.quietUntilMs = Infinity;
    for (const primitive of this.timed) {
      if (primitive.machine.deadlineMs === Infinity) this.timed.delete(primitive);
      this.quietUntilMs = Math.min(this.quietUntilMs, primitive.machine.deadlineMs);
    }
    return nowMs >= this.quietUntilMs;
  }

  /** Primitives share no state, so the order in which they expire need not be the same on each replica. */
  expire(nowMs: number): void {
    if (!this.hasExpired(nowMs)) return;
    for (const { machine, events } of this.timed) {
      if (machine.deadlineMs <= nowMs) machine.expire({ nowMs, events });
    }
  }

  private find(id: number, wireName: WireName): Primitive | Failed {
    const primitive = this.byId.get(id);
    if (primitive === undefined) return primitiveDeleted;
    const expected: string = primitive.type.wireName;
    if (expected === wireName) return primitive;
    return failed('WrongType', `${JSON.stringify(primitive.name)} is of kind ${primitive.type.kind}.`);
  }
}
