import { FreezeScope } from '../../node/store/ordered-store.js';
import { flowTableType } from '../../node/primitives/flow-table.js';
import type { FlowCommand, FlowResult } from '../../protocol/messages.js';
import { Random, seed } from '../support/random.js';

function table(machine = flowTableType.create()) {
  const context = (owner: string) => ({
    nowMs: 0,
    wallMs: 0,
    owner,
    registerOwner: () => owner,
    addPage: () => {},
    events: { emit: () => {}, skip: () => {} },
  });
  const apply = (operation: FlowCommand['operation'], owner = '') =>
    machine.apply({ operation }, context(owner));
  const view = () => machine.query({ operation: { $case: 'scan', value: {} } }).value as FlowResult;
  const join = (nodeId: string, incarnation = nodeId, replaces = '') =>
    apply(
      {
        $case: 'join',
        value: {
          host: { nodeId, name: nodeId, incarnation, generation: 1, owner: '', isLeaving: false },
          replaces,
        },
      },
      `session of ${incarnation}`,
    );
  /** Does what the masters would. */
  const settle = () => {
    for (const { deviceId, revision, term, master, backups, successor } of view().devices) {
      apply({
        $case: 'setInSync',
        value: { deviceId, revision, incarnations: [master, successor, ...backups], isRebuilt: false },
      });
      if (successor) apply({ $case: 'handOver', value: { deviceId, term } });
    }
  };
  return {
    machine,
    apply,
    view,
    join,
    settle,
    expire: (incarnation: string) => machine.disown!(`session of ${incarnation}`, context('')),
  };
}

test(`masters stay even to within one as nodes come and go, and a snapshot goes on alike, SEED=${seed}`, () => {
  const random = new Random(seed);
  const first = table();
  const present = new Set<string>();
  for (let step = 0; step < 60; step++) {
    const copy = table();
    for (const page of first.machine.freeze(new FreezeScope())) copy.machine.restore(page);
    const node = `n${random.int(0, 5)}`;
    const leaves = present.has(node) && present.size > 1;
    const isOrderly = random.chance(0.5);
    for (const { apply, join, settle, expire } of [first, copy]) {
      if (leaves && isOrderly) apply({ $case: 'leave', value: node });
      if (leaves && isOrderly) settle();
      if (leaves) expire(node);
      else join(node);
      for (const number of [0, 1, 2]) apply({ $case: 'addDevice', value: `d${step}-${number}` });
      settle();
    }
    present[leaves ? 'delete' : 'add'](node);
    expect([copy.view(), copy.machine.figures(0)]).toEqual([first.view(), first.machine.figures(0)]);
    const loads = [...present].map(
      (incarnation) => first.view().devices.filter(({ master }) => master === incarnation).length,
    );
    expect(Math.max(...loads) - Math.min(...loads)).toBeLessThanOrEqual(1);
    expect(loads.reduce((sum, load) => sum + load)).toBe(3 * (step + 1));
  }
});

test('an incarnation stays in sync when its session ends, and not when its node restarts; a late join of it fails', () => {
  const { apply, view, join, settle, expire } = table();
  for (const node of ['a', 'b']) join(node);
  apply({ $case: 'addDevice', value: 'd' });
  settle();
  expire('a');
  expect(view().devices[0]).toMatchObject({ master: 'b', inSync: ['a', 'b'] });
  join('a', 'a2', 'a');
  expect(join('a')).toMatchObject({ value: { code: 'Conflict' } });
  expect(view().devices[0]).toMatchObject({ backups: ['a2'], inSync: ['b'] });
});

test('a change of the in-sync set counts only for the revision that it was made on', () => {
  const { apply, view, join } = table();
  join('a');
  apply({ $case: 'addDevice', value: 'd' });
  const { revision } = view().devices[0]!;
  join('b');
  apply({ $case: 'setInSync', value: { deviceId: 'd', revision, incarnations: ['a'], isRebuilt: false } });
  expect(view().devices[0]).toMatchObject({ inSync: [], activeTerm: 0 });
});
