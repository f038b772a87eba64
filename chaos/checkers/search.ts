// The linearizability search, which looks for an order of one key's calls that explains their results. The search
// reads the history from its start and keeps every world that is still possible. A call is linearized only when it
// ends, together with any overlapping calls that must come before it.
// A line is a position in the history file. A call begins at `line`, which also identifies it, and ends at `endLine`.
import type { Call } from '../history/history.js';
import type { Model, State } from './models.js';

/** Bounds the search's memory. The `Budget` bounds its time. */
const stepsPerCallMax = 100_000;

/** The steps that are left for all searches together. A step visits one world, or compares two worlds. */
export interface Budget {
  steps: number;
}

export type SearchResult =
  | { readonly kind: 'explained' | 'outOfBudget' }
  | { readonly kind: 'unexplained'; readonly call: Call; readonly states: readonly State[] };

/** One way in which the history so far can be linearized. */
interface World {
  readonly state: State;
  /** The invocation lines of the open calls that have already taken effect, in ascending order. */
  readonly linearizedLines: readonly number[];
  /** For each group of unknown calls, how many of its calls have taken effect. */
  readonly usedCounts: readonly number[];
}

/** Calls of unknown outcome with the same function and input. They are interchangeable, so they are only counted. */
interface UnknownCallGroup {
  readonly call: Call;
  invokedCount: number;
}

export function search(model: Model, calls: readonly Call[], budget: Budget): SearchResult {
  // A failed call had no effect, and a read of unknown outcome has neither an effect nor a result, so both are left
  // out. A write of unknown outcome gets no end, because it may take effect at any later time, or never.
  const relevant = calls.filter(
    ({ outcome, isRead }) => outcome === 'ok' || (outcome === 'unknown' && !isRead),
  );
  const moments = (model.prune?.(relevant) ?? relevant).flatMap((call) =>
    (call.outcome === 'ok' ? [call.line, call.endLine] : [call.line]).map((line) => ({ call, line })),
  );
  const linearizer = new Linearizer(model, budget);
  for (const { call, line } of moments.sort((a, b) => a.line - b.line)) {
    if (line === call.line) {
      linearizer.invoke(call);
      continue;
    }
    const before = linearizer.worlds;
    if (!linearizer.end(call)) return { kind: 'outOfBudget' };
    if (linearizer.worlds.length > 0) continue;
    return { kind: 'unexplained', call, states: [...new Set(before.map(({ state }) => state))] };
  }
  return { kind: 'explained' };
}

class Linearizer {
  worlds: World[];
  private readonly openCalls = new Set<Call>();
  private readonly groups = new Map<string, UnknownCallGroup>();
  private readonly model: Model;
  private readonly budget: Budget;

  constructor(model: Model, budget: Budget) {
    this.model = model;
    this.budget = budget;
    this.worlds = [{ state: model.initial, linearizedLines: [], usedCounts: [] }];
  }

  invoke(call: Call): void {
    if (call.outcome === 'ok') return void this.openCalls.add(call);
    const name = JSON.stringify([call.function, call.input]);
    const group = this.groups.get(name) ?? { call, invokedCount: 0 };
    group.invokedCount++;
    this.groups.set(name, group);
  }

  /** Keeps only the worlds in which the call has taken effect by now. Returns false if the budget ran out. */
  end(call: Call): boolean {
    // This is a breadth-first search, in which each step linearizes one more call. A world is `reached` once it has
    // linearized this call. The call is then no longer open, so its line is dropped from that world.
    const [seen, reached] = [new WorldSet(), new WorldSet()];
    const queue = [...this.worlds];
    for (const found of queue) {
      if (--this.budget.steps < 0 || queue.length > stepsPerCallMax) return false;
      const world = this.withNoOpCalls(found);
      if (!seen.add(world, this.budget)) continue;
      const linearizedLines = world.linearizedLines.filter((line) => line !== call.line);
      if (linearizedLines.length < world.linearizedLines.length)
        reached.add({ ...world, linearizedLines }, this.budget);
      else queue.push(...this.successors(world));
    }
    this.openCalls.delete(call);
    this.worlds = reached.all();
    return true;
  }

  /** Linearizes at once each open call that fits and changes nothing, so the search need not try every subset. */
  private withNoOpCalls(world: World): World {
    const idle = this.linearizableCalls(world).filter(
      (call) => this.model.nextState(world.state, call) === world.state,
    );
    return idle.length === 0 ? world : { ...world, linearizedLines: withLines(world.linearizedLines, idle) };
  }

  private *successors(world: World): Generator<World> {
    const { state, linearizedLines, usedCounts } = world;
    for (const call of this.linearizableCalls(world)) {
      const lines = withLines(linearizedLines, [call]);
      yield { state: this.model.nextState(state, call), linearizedLines: lines, usedCounts };
    }
    const groups = [...this.groups.values()];
    for (const [position, { call, invokedCount }] of groups.entries()) {
      if ((usedCounts[position] ?? 0) === invokedCount) continue;
      const counts = groups.map((_, other) => (usedCounts[other] ?? 0) + Number(other === position));
      yield { state: this.model.nextState(state, call), linearizedLines, usedCounts: counts };
    }
  }

  private linearizableCalls({ state, linearizedLines }: World): Call[] {
    return [...this.openCalls].filter(
      (call) => !linearizedLines.includes(call.line) && this.model.matchesResult(state, call),
    );
  }
}

/**
 * A set of worlds without redundant members. Of two worlds that are otherwise equal, the world that has used no more
 * calls of any group can do everything that the other can, so only that world is kept.
 */
class WorldSet {
  private readonly byStateAndLines = new Map<string, World[]>();

  /** Returns false, and adds nothing, if the world is redundant. */
  add(world: World, budget: Budget): boolean {
    const name = JSON.stringify([world.state, world.linearizedLines]);
    const others = this.byStateAndLines.get(name) ?? [];
    budget.steps -= others.length;
    if (others.some((other) => usesNoMore(other, world))) return false;
    this.byStateAndLines.set(name, [...others.filter((other) => !usesNoMore(world, other)), world]);
    return true;
  }

  all(): World[] {
    return [...this.byStateAndLines.values()].flat();
  }
}

function usesNoMore(world: World, other: World): boolean {
  return world.usedCounts.every((count, position) => count <= (other.usedCounts[position] ?? 0));
}

function withLines(lines: readonly number[], calls: readonly Call[]): number[] {
  return [...lines, ...calls.map(({ line }) => line)].sort((a, b) => a - b);
}
