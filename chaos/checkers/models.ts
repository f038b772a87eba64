// Sequential models for the linearizability check: how one key of each primitive behaves when calls do not overlap.
// `input[0]` is a call's argument after the key, and `output[0]` is its result. A state of null means no value.
import type { WorkloadKind } from '../history/format.js';
import type { Call } from '../history/history.js';

export type State = string | number | boolean | null;

export interface Model {
  readonly initial: State;
  /** Returns the state after the call has taken effect. */
  nextState(state: State, call: Call): State;
  /** Whether the call's recorded result is what the call would return in this state. */
  matchesResult(state: State, call: Call): boolean;
  /** Leaves out calls of unknown outcome that could not explain any result. */
  prune?(calls: readonly Call[]): Call[];
}

/** Every call returns the value that the register had before the call. */
const register: Model = {
  initial: null,
  nextState(state, call) {
    if (call.function === 'write') return call.input[0] as State;
    return call.function === 'delete' ? null : state;
  },
  matchesResult: (state, { output }) => output[0] === state,
  prune(calls) {
    // A write of unknown outcome can be left out if no call returned its value, since it may never have happened.
    const seen = new Set(calls.map(({ output }) => output[0]));
    return calls.filter(
      (call) => call.outcome === 'ok' || call.function !== 'write' || seen.has(call.input[0]),
    );
  },
};

/** A key that is incremented holds a number, and each increment returns the sum. */
const mapKey: Model = {
  ...register,
  nextState: (state, call) =>
    call.function === 'increment' ? Number(state) + Number(call.input[0]) : register.nextState(state, call),
  matchesResult: (state, call) =>
    call.output[0] === (call.function === 'increment' ? mapKey.nextState(state, call) : state),
};

/** Like a register, except that `add` returns nothing and `update` changes only a flow that exists. */
const flow: Model = {
  initial: null,
  nextState(state, call) {
    const isStored = call.function === 'add' || (call.function === 'update' && state !== null);
    return isStored ? (call.input[0] as State) : register.nextState(state, call);
  },
  matchesResult: (state, call) => call.function === 'add' || register.matchesResult(state, call),
};

/** Every call returns the count after the call. A read has no argument, so it adds 0. */
const counter: Model = {
  initial: 0,
  nextState: (state, { input: [delta = 0] }) => Number(state) + Number(delta),
  matchesResult: (state, call) => call.output[0] === counter.nextState(state, call),
};

/** The state is whether the set has the element. `add` and `remove` return whether they changed that. */
const setElement: Model = {
  initial: false,
  nextState: (state, call) => (call.isRead ? state : call.function === 'add'),
  matchesResult: (state, call) =>
    call.output[0] === (call.isRead ? state : setElement.nextState(state, call) !== state),
};

/** Every call returns the count that the element had before the call. */
const multisetElement: Model = {
  initial: 0,
  nextState(state, call) {
    const amount = Number(call.input[0] ?? 0);
    return Math.max(0, Number(state) + (call.function === 'add' ? amount : -amount));
  },
  matchesResult: (state, { output }) => output[0] === state,
};

/** The state is the key's values, as sorted JSON. `put` and `remove` return whether they changed them. */
const multimapKey: Model = {
  initial: '[]',
  nextState(state, call) {
    if (call.isRead) return state;
    const others = (JSON.parse(String(state)) as unknown[]).filter((value) => value !== call.input[0]);
    return sortedJson(call.function === 'put' ? [...others, call.input[0]] : others);
  },
  matchesResult(state, call) {
    if (call.isRead) return sortedJson(call.output[0] as unknown[]) === state;
    return call.output[0] === (multimapKey.nextState(state, call) !== state);
  },
};

function sortedJson(values: readonly unknown[]): string {
  const items = values.map((value) => JSON.stringify(value));
  return `[${items.sort().join()}]`;
}

export const models: Partial<Record<WorkloadKind, Model>> = {
  AtomicMap: mapKey,
  AtomicValue: register,
  AtomicCounter: counter,
  DistributedSet: setElement,
  Multiset: multisetElement,
  Multimap: multimapKey,
  FlowTable: flow,
};
