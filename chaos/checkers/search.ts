// Looks for an order of one key's calls that explains their results. It follows the history from its start, and
// keeps every way things could stand. A call is placed only when it ends, with whatever must come before it.
import type { Call } from '../history/history.js';
import type { Model, State } from './models.js';

/** Bounds the memory, as the whole budget bounds the time. */
const stepsPerCallMax = 100_000;

export interface Budget {
  steps: number;
}

export type SearchResult =
  | { readonly kind: 'explained' | 'outOfBudget' }
  | { readonly kind: 'unexplained'; readonly call: Call; readonly states: readonly State[] };

interface World {
  readonly state: State;
  /** The lines of the open calls that have taken effect already, in rising order. */
  readonly early: readonly number[];
  /** How many of each group of unknown calls have. */
  readonly used: readonly number[];
}

/** Unknown calls that do the same thing. Which of them took effect makes no difference, so they are counted. */
interface Group {
  readonly call: Call;
  invoked: number;
}

export function search(model: Model, calls: readonly Call[], budget: Budget): SearchResult {
  const relevant = calls.filter(
    ({ outcome, isRead }) => outcome === 'ok' || (outcome === 'unknown' && !isRead),
  );
  const moments = (model.prune?.(relevant) ?? relevant).flatMap((call) =>
    (call.outcome === 'ok' ? [call.line, call.endLine] : [call.line]).map((line) => ({ call, line })),
  );
  const walk = new Walk(model, budget);
  for (const { call, line } of moments.sort((a, b) => a.line - b.line)) {
    if (line === call.line) {
      walk.invoke(call);
      continue;
    }
    const before = walk.worlds;
    if (!walk.end(call)) return { kind: 'outOfBudget' };
    if (walk.worlds.length > 0) continue;
    return { kind: 'unexplained', call, states: [...new Set(before.map(({ state }) => state))] };
  }
  return { kind: 'explained' };
}

class Walk {
  worlds: World[];
  private readonly open = new Set<Call>();
  private readonly groups = new Map<string, Group>();
  private readonly model: Model;
  private readonly budget: Budget;

  constructor(model: Model, budget: Budget) {
    this.model = model;
    this.budget = budget;
    this.worlds = [{ state: model.initial, early: [], used: [] }];
  }

  invoke(call: Call): void {
    if (call.outcome === 'ok') return void this.open.add(call);
    const name = JSON.stringify([call.function, call.input]);
    const group = this.groups.get(name) ?? { call, invoked: 0 };
    group.invoked++;
    this.groups.set(name, group);
  }

  /** Keeps the worlds in which the call has taken effect by now. False if the budget ran out. */
  end(call: Call): boolean {
    const [seen, reached] = [new Frontier(), new Frontier()];
    const queue = [...this.worlds];
    for (const found of queue) {
      if (--this.budget.steps < 0 || queue.length > stepsPerCallMax) return false;
      const world = this.withIdleCalls(found);
      if (!seen.add(world, this.budget)) continue;
      const early = world.early.filter((line) => line !== call.line);
      if (early.length < world.early.length) reached.add({ ...world, early }, this.budget);
      else queue.push(...this.successors(world));
    }
    this.open.delete(call);
    this.worlds = reached.all();
    return true;
  }

  /** A call that fits and changes nothing can go at once, so the search need not try each subset of them. */
  private withIdleCalls(world: World): World {
    const idle = this.fitting(world).filter((call) => this.model.after(world.state, call) === world.state);
    return idle.length === 0 ? world : { ...world, early: withLines(world.early, idle) };
  }

  private *successors(world: World): Generator<World> {
    const { state, early, used } = world;
    for (const call of this.fitting(world)) {
      yield { state: this.model.after(state, call), early: withLines(early, [call]), used };
    }
    const groups = [...this.groups.values()];
    for (const [position, { call, invoked }] of groups.entries()) {
      if ((used[position] ?? 0) === invoked) continue;
      const counts = groups.map((_, other) => (used[other] ?? 0) + Number(other === position));
      yield { state: this.model.after(state, call), early, used: counts };
    }
  }

  private fitting({ state, early }: World): Call[] {
    return [...this.open].filter((call) => !early.includes(call.line) && this.model.fits(state, call));
  }
}

/** Of two worlds that are otherwise alike, one that has used no more of any group can do all that the other can. */
class Frontier {
  private readonly alike = new Map<string, World[]>();

  /** False if it adds nothing. */
  add(world: World, budget: Budget): boolean {
    const name = JSON.stringify([world.state, world.early]);
    const others = this.alike.get(name) ?? [];
    budget.steps -= others.length;
    if (others.some((other) => usesNoMore(other, world))) return false;
    this.alike.set(name, [...others.filter((other) => !usesNoMore(world, other)), world]);
    return true;
  }

  all(): World[] {
    return [...this.alike.values()].flat();
  }
}

function usesNoMore(world: World, other: World): boolean {
  return world.used.every((count, position) => count <= (other.used[position] ?? 0));
}

function withLines(lines: readonly number[], calls: readonly Call[]): number[] {
  return [...lines, ...calls.map(({ line }) => line)].sort((a, b) => a - b);
}
