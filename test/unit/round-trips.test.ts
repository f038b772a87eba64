import { FreezeScope } from '../../node/store/ordered-store.js';
import { adaptBackupPieces } from '../../node/partition/admission.js';
import { primitiveTypes } from '../../node/primitives/primitive-types.js';
import { type CallCommand, type Outcome, type RestoreStep, Result } from '../../protocol/messages.js';
import { backUp, checkBackupRoundTrip } from '../support/backup-round-trip.js';
import { commandOf, randomCommands } from '../support/random-commands.js';
import { Random, seed } from '../support/random.js';
import { StateDriver } from '../support/state-driver.js';

const timeoutMs = 1_000_000_000;
const newDriver = (kind: string) => new StateDriver(kind, timeoutMs);
const machineOf = (driver: StateDriver) => driver.state.primitives.byId.get(1)!.machine;
const pagesOf = (driver: StateDriver) =>
  Buffer.concat([...machineOf(driver).freeze(new FreezeScope())]).toString('latin1');
const encoded = (outcome: unknown) =>
  Result.encode({ outcome: outcome as Outcome, morePages: 0 })
    .finish()
    .toString('latin1');

function endSession(driver: StateDriver) {
  driver.command({ $case: 'closeSession', value: 's' });
  driver.command({ $case: 'openSession', value: { sessionId: 's', timeoutMs } });
}

/** A step can be taken on several drivers. It gives what its caller would see. */
function randomStep(random: Random, nextCommand: () => CallCommand): (driver: StateDriver) => unknown {
  const [command, owner, elapsedMs] = [nextCommand(), random.int(1, 2), random.int(1, 100)];
  if (random.chance(0.03)) return endSession;
  if (random.chance(0.1)) return (driver) => driver.passTime(elapsedMs);
  return (driver) => encoded(driver.call(command, owner));
}

describe.each(primitiveTypes.map(({ kind }) => kind))(`a random %s (SEED=${seed})`, (kind) => {
  const random = new Random(seed);
  const nextCommand = randomCommands(random)[kind]!;

  test('is the same after a snapshot, and goes on to behave the same', () => {
    const [original, copy] = [newDriver(kind), newDriver(kind)];
    for (let count = 0; count < 300; count++) {
      const step = randomStep(random, nextCommand);
      expect(step(copy) === step(original)).toBe(true);
      if (random.chance(0.8)) continue;
      copy.snapshot()();
      expect(pagesOf(copy) === pagesOf(original)).toBe(true);
      // The unused room in pages depends on the order of the writes, so the two agree only roughly.
      const [smaller, larger] = [copy, original]
        .map((driver) => machineOf(driver).bytes)
        .sort((a, b) => a - b);
      expect(larger).toBeLessThanOrEqual(2 * smaller! + 2_000);
      expect(machineOf(copy).deadlineMs).toBe(machineOf(original).deadlineMs);
    }
  });

  test('keeps all its contents through a backup, also when it has itself been restored', () => {
    for (let history = 0; history < 4; history++) {
      const driver = newDriver(kind);
      for (let count = 0; count < 80; count++) {
        randomStep(random, nextCommand)(driver);
        // The target has the primitive already, as it does when a resource has declared it.
        const options = { piecesPerLoad: random.int(1, 3), target: newDriver(kind).state };
        const restored = checkBackupRoundTrip(driver.state, driver.timeMs, options);
        if (random.chance(0.03)) [driver.state, driver.timeMs] = [restored.state, restored.nowMs];
      }
    }
  });
});

test.each([
  'AtomicMap',
  'AtomicValue',
  'IndexedMap',
  'AtomicCounter',
  'DistributedSet',
  'Multiset',
  'Multimap',
  'WorkQueue',
])(`a restored %s has the figures of its original as time passes (SEED=${seed})`, (kind) => {
  const random = new Random(seed);
  const nextCommand = randomCommands(random)[kind]!;
  const [original, copy] = [newDriver(kind), newDriver(kind)];
  for (let count = 0; count < 100; count++) randomStep(random, nextCommand)(original);
  endSession(original);
  copy.timeMs = checkBackupRoundTrip(original.state, original.timeMs, { target: copy.state }).nowMs;
  for (let count = 0; count < 30; count++) {
    for (const driver of [original, copy]) driver.passTime(20);
    expect(machineOf(copy).figures(0)).toEqual(machineOf(original).figures(0));
  }
});

describe('a restored queue', () => {
  const add = (driver: StateDriver, names: string, bytes: number) =>
    driver.call(
      commandOf('queue', {
        $case: 'add',
        value: { items: [...names].map((name) => Buffer.alloc(bytes, name)) },
      }),
    );
  const take = (driver: StateDriver, ticket: string) => {
    const outcome = driver.call(commandOf('queue', { $case: 'take', value: { maxTasks: 1, ticket } }));
    return outcome.$case === 'queue' ? outcome.value.tasks[0] : undefined;
  };
  const drain = (driver: StateDriver) => {
    let names = '';
    for (let task; (task = take(driver, 'all'));) names += String.fromCharCode(task.payload[0]!);
    return names;
  };

  test.each([
    { layout: 'one page', bytes: 1, piecesPerLoad: 1 },
    { layout: 'several pages of one load', bytes: 200_000, piecesPerLoad: 9 },
    { layout: 'several loads', bytes: 200_000, piecesPerLoad: 1 },
  ])('has the tasks that were given back and then those that were held, from $layout', (layout) => {
    const [original, copy] = [newDriver('WorkQueue'), newDriver('WorkQueue')];
    add(original, 'ABCD', layout.bytes);
    for (const ticket of ['kept', 'kept', 'aborted', 'aborted']) take(original, ticket);
    original.call(commandOf('queue', { $case: 'giveBack', value: 'aborted' }));

    // The target was used and emptied before, so its own counters are ahead of the backup's.
    add(copy, 'uvwxyz'.repeat(5), 1);
    copy.call(commandOf('queue', { $case: 'destroy', value: {} }));
    checkBackupRoundTrip(original.state, 0, { target: copy.state, piecesPerLoad: layout.piecesPerLoad });
    add(copy, 'E', 1);
    expect(drain(copy)).toBe('CDABE');
  });

  test('has the delayed tasks that fell due between two loads', () => {
    const [original, copy] = [newDriver('WorkQueue'), newDriver('WorkQueue')];
    add(original, 'ABCD', 200_000);
    for (let count = 0; count < 4; count++) {
      const claims = [{ taskId: take(original, 'delayed')!.taskId, claim: 0 }];
      original.call(commandOf('queue', { $case: 'release', value: { claims, delayMs: 10 } }));
    }

    const log = (step: RestoreStep['step']) =>
      copy.command({ $case: 'restore', value: { restoreId: 'r', step } });
    log({ $case: 'begin', value: {} });
    for (const [sequence, piece] of backUp(original.state, 0).entries()) {
      copy.timeMs += 20;
      const pieces = adaptBackupPieces([piece], copy.state.primitives, copy.timeMs);
      log({ $case: 'load', value: { sequence, pieces } });
    }
    copy.passTime(20);
    log({ $case: 'finish', value: { floor: 1_000, margin: 1_000 } });
    expect(drain(copy)).toBe('ABCD');
  });
});
