// A primitive can hold far more than would fit on the heap, so no call may bring all of it there.
import { limits } from '../../protocol/limits.js';
import { commandOf } from '../support/random-commands.js';
import { StateDriver } from '../support/state-driver.js';

function setOf(count: number, elementBytes: number) {
  const driver = new StateDriver('DistributedSet');
  const elements = Array.from({ length: count }, (_, number) =>
    Buffer.from(`${number}`.padEnd(elementBytes)),
  );
  const items = elements.map((element) => ({ element, count: 1 }));
  driver.call(commandOf('collection', { $case: 'add', value: { items, ttlMs: 0 } }));
  const { events, machine } = driver.state.primitives.byId.get(1)!;
  return { driver, elements, events, machine };
}

test.each([
  { name: 'more elements', count: limits.eventHistoryCount + 10, elementBytes: 8 },
  { name: 'more bytes', count: 50, elementBytes: 2 ** 20 },
])(
  'keeping two of $name than the history holds counts the events, and stores none',
  ({ count, elementBytes }) => {
    const { driver, elements, events, machine } = setOf(count, elementBytes);
    const items = [elements[3]!, Buffer.from('absent'), elements[7]!];
    const outcome = driver.call(commandOf('collection', { $case: 'retain', value: { items } }));
    expect(outcome).toMatchObject({ value: { count: 1, yes: true } });
    expect([machine.figures(0).size, events.lastSequence]).toEqual([2, 2 * count - 2]);
    expect(events.read(events.lastSequence - 1, undefined)).toBeNull();
  },
);

test('at the quota tasks can be taken until the held tasks reach their limit, and again once some are completed', () => {
  const driver = new StateDriver('WorkQueue');
  const call = (operation: Parameters<typeof commandOf<'queue'>>[1]) =>
    driver.call(commandOf('queue', operation), 1);
  const take = () => call({ $case: 'take', value: { maxTasks: 1, ticket: '', epoch: undefined } });
  call({ $case: 'add', value: { items: Array.from({ length: 30 }, () => Buffer.alloc(2 ** 20)) } });
  driver.isFull = true;
  const cases = Array.from({ length: 21 }, () => take().$case);
  expect(cases).toEqual([...Array(20).fill('queue'), 'failure']);
  call({ $case: 'complete', value: { claims: [{ taskId: 1, claim: 0 }], delayMs: 0, error: undefined } });
  expect(take().$case).toBe('queue');
});
