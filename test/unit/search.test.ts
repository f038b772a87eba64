import { type Model, models, type State } from '../../chaos/checkers/models.js';
import { search } from '../../chaos/checkers/search.js';
import type { WorkloadKind } from '../../chaos/history/format.js';
import type { Call } from '../../chaos/history/history.js';
import { Script } from '../support/history-script.js';
import { Random, seed } from '../support/random.js';

type Draw = (random: Random) => [name: string, input: unknown[], result: unknown];

/** Results are drawn blindly from few values, so that some histories hold and some do not. */
const draws: Partial<Record<WorkloadKind, Draw>> = {
  AtomicMap: (random) => {
    const name = random.pick(['read', 'write', 'delete']);
    return [name, name === 'write' ? [random.pick(['a', 'b'])] : [], random.pick([null, null, 'a', 'b'])];
  },
  AtomicCounter: (random) =>
    random.chance(0.5) ? ['read', [], random.int(0, 2)] : ['add', [1], random.int(1, 2)],
  DistributedSet: (random) => [random.pick(['contains', 'add', 'remove']), [], random.chance(0.5)],
  Multiset: (random) => [random.pick(['add', 'remove']), [random.int(1, 2)], random.int(0, 2)],
  Multimap: (random) =>
    random.chance(0.3)
      ? ['get', [], [random.pick(['a', 'b'])]]
      : [random.pick(['put', 'remove']), [random.pick(['a', 'b'])], random.chance(0.5)],
};

function randomCalls(kind: WorkloadKind, random: Random) {
  const script = new Script(kind);
  const open = new Map<number, unknown>();
  for (let left = random.int(2, 7); left > 0 || open.size > 0;) {
    const process = random.int(1, 4);
    if (open.has(process)) {
      const outcome = random.pick(['ok', 'ok', 'ok', 'unknown', 'unknown', 'fail'] as const);
      script.end(process, outcome, ...(outcome === 'ok' ? [open.get(process)] : []));
      open.delete(process);
    } else if (left > 0) {
      const [name, input, result] = draws[kind]!(random);
      script.invoke(process, name, ['k', ...input]);
      open.set(process, result);
      left--;
    }
  }
  return script.history.calls;
}

/** The definition itself: tries every order that real time allows. */
function isLinearizable(model: Model, state: State, calls: Call[]): boolean {
  const certain = calls.filter(({ outcome }) => outcome === 'ok');
  if (certain.length === 0) return true;
  return calls.some((call) => {
    if (call.outcome === 'fail' || certain.some(({ endLine }) => endLine < call.line)) return false;
    if (call.outcome === 'ok' && !model.matchesResult(state, call)) return false;
    return isLinearizable(
      model,
      model.nextState(state, call),
      calls.filter((other) => other !== call),
    );
  });
}

test.each(Object.keys(draws) as WorkloadKind[])(
  `the search agrees with trying every order, for %s, SEED=${seed}`,
  (kind) => {
    const random = new Random(seed);
    const model = models[kind]!;
    const counts = { explained: 0, unexplained: 0 };
    for (let round = 0; round < 3_000; round++) {
      const calls = randomCalls(kind, random);
      const expected = isLinearizable(model, model.initial, calls) ? 'explained' : 'unexplained';
      const found = search(model, calls, { steps: Infinity }).kind;
      if (found !== expected) throw new Error(`${found} and not ${expected}: ${JSON.stringify(calls)}`);
      counts[expected]++;
    }
    expect(Math.min(counts.explained, counts.unexplained)).toBeGreaterThan(300);
  },
);

test('a long history with many calls of unknown outcome takes few steps', () => {
  const script = new Script('AtomicCounter');
  for (let count = 1; count <= 2_000; count++) {
    if (count % 20 === 0) script.notOk('unknown', 'add', ['', 1]).notOk('unknown', 'add', ['', 1]);
    else script.ok('add', ['', 1], [count]);
  }
  expect(search(models.AtomicCounter!, script.history.calls, { steps: 200_000 })).toEqual({
    kind: 'explained',
  });
});
