import { type CallCommand, MapWriteKind, MultimapWriteKind } from '../../protocol/messages.js';
import type { Random } from './random.js';

type Operation<Name> =
  Extract<CallCommand, { $case: Name }> extends { value: { operation?: infer Found } }
    ? NonNullable<Found>
    : never;

export function commandOf<Name extends CallCommand['$case']>($case: Name, operation: Operation<Name>) {
  return { $case, value: { operation } } as CallCommand;
}

/** For each kind of primitive, a source of random commands. Some values are large, so that a state takes several pages. */
export function randomCommands(random: Random): Record<string, () => CallCommand> {
  const name = () => random.pick([...'abcdef']);
  const value = () => Buffer.from(name().repeat(random.chance(0.2) ? 70_000 : 1));
  const values = () => Array.from({ length: random.int(1, 3) }, value);
  const ttlMs = () => random.pick([0, random.int(1, 500)]);
  const ticket = () => random.pick(['t1', 't2', 't3']);
  const taskIds = () => Array.from({ length: 6 }, () => random.int(1, 40));
  const claims = () => taskIds().map((taskId) => ({ taskId, claim: 0 }));
  const nomination = () => ({ topic: name(), nodeId: name(), ticket: ticket() });
  const counted = () => ({
    items: values().map((element) => ({ element, count: random.int(1, 3) })),
    ttlMs: ttlMs(),
  });
  const mapWrite = (key: string) => ({
    kind: random.pick([MapWriteKind.PUT, MapWriteKind.PUT, MapWriteKind.INSERT, MapWriteKind.REMOVE]),
    key,
    value: value(),
    ttlMs: ttlMs(),
    ifVersion: 0,
    keepTtl: random.chance(0.2),
    ephemeral: random.chance(0.2),
    fencingToken: random.pick([undefined, undefined, random.int(1, 5)]),
  });
  const multimapWrite = (kind: MultimapWriteKind, returnValues: boolean) => ({
    kind,
    key: Buffer.from(name()),
    values: values(),
    returnValues,
  });
  /** The command that empties the primitive is rare, so that states can grow. */
  const source =
    <Name extends CallCommand['$case']>(
      $case: Name,
      usual: () => Operation<Name>[],
      emptying?: Operation<Name>,
    ) =>
    () =>
      commandOf($case, emptying && random.chance(0.02) ? emptying : random.pick(usual()));
  const [clear, destroy] = [
    { $case: 'clear', value: {} },
    { $case: 'destroy', value: {} },
  ] as const;

  const collection = source<'collection'>(
    'collection',
    () => [
      { $case: 'add', value: counted() },
      { $case: 'add', value: counted() },
      { $case: 'remove', value: counted() },
      { $case: 'setCount', value: { element: value(), count: random.int(0, 3) } },
    ],
    clear,
  );
  const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;
  return {
    AtomicMap: source<'map'>(
      'map',
      () => [
        { $case: 'write', value: mapWrite(name()) },
        { $case: 'transaction', value: { writes: [mapWrite(name()), mapWrite(name())] } },
        {
          $case: 'increment',
          value: { key: random.pick(['a', 'n']), delta: random.int(-2, 2), ttlMs: ttlMs() },
        },
        {
          $case: 'clearRange',
          value: { range: { prefix: '', startKey: name() }, limit: 1, reverse: false, keysOnly: false },
        },
      ],
      clear,
    ),
    AtomicValue: source<'map'>('map', () => [{ $case: 'write', value: mapWrite('') }], clear),
    AtomicCounter: source<'counter'>('counter', () => [
      { $case: 'add', value: random.int(-9, 9) },
      { $case: 'set', value: random.pick([0, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER]) },
      { $case: 'wideAdd', value: random.pick(['-1', '9223372036854775807']) },
      { $case: 'wideSet', value: { expect: random.pick([undefined, '0']), update: '-9007199254740993' } },
    ]),
    IndexedMap: source<'indexedMap'>(
      'indexedMap',
      (write = { key: name(), index: 0, value: value(), ttlMs: ttlMs(), ifVersion: 0 }) => [
        { $case: 'append', value: write },
        { $case: 'append', value: write },
        { $case: 'update', value: { ...write, index: random.pick([0, random.int(1, 9)]) } },
        { $case: 'remove', value: write },
      ],
      clear,
    ),
    DistributedSet: collection,
    Multiset: collection,
    Multimap: source<'multimap'>(
      'multimap',
      () => [
        ...[ADD_VALUES, ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES].map(
          (kind) => ({ $case: 'write', value: multimapWrite(kind, random.chance(0.5)) }) as const,
        ),
        {
          $case: 'writeAll',
          value: { writes: [multimapWrite(ADD_VALUES, false), multimapWrite(REMOVE_VALUES, false)] },
        },
      ],
      clear,
    ),
    AtomicLock: source<'lock'>(
      'lock',
      () => [
        { $case: 'acquire', value: { ticket: name(), wait: true } },
        { $case: 'acquire', value: { ticket: name(), wait: true, key: random.pick(['x', 'y']), permits: 2 } },
        { $case: 'unlockKey', value: 'x' },
        { $case: 'cancel', value: name() },
        { $case: 'unlock', value: {} },
      ],
      destroy,
    ),
    LeaderElector: source<'elector'>(
      'elector',
      () => [
        { $case: 'run', value: nomination() },
        { $case: 'run', value: nomination() },
        { $case: random.pick(['anoint', 'promote', 'abandon'] as const), value: nomination() },
        { $case: 'move', value: { topic: name(), nodeId: name(), kind: random.int(0, 4) } },
        { $case: random.pick(['withdraw', 'evict'] as const), value: name() },
      ],
      destroy,
    ),
    WorkQueue: source<'queue'>(
      'queue',
      () => [
        { $case: 'add', value: { items: values() } },
        { $case: 'take', value: { maxTasks: random.int(1, 3), ticket: ticket() } },
        {
          $case: 'enqueue',
          value: {
            items: [value()],
            delayMs: ttlMs(),
            priority: random.int(-1, 1),
            deduplicationId: random.pick(['', name()]),
          },
        },
        { $case: 'extend', value: { claim: claims()[0], durationMs: ttlMs() } },
        { $case: 'take', value: { maxTasks: 9, ticket: ticket() } },
        { $case: 'giveBack', value: ticket() },
        { $case: 'giveBack', value: ticket() },
        { $case: 'complete', value: { claims: claims(), delayMs: 0 } },
        { $case: 'release', value: { claims: claims(), delayMs: ttlMs() } },
        { $case: 'release', value: { claims: claims(), delayMs: 0, error: 'it failed' } },
        { $case: random.pick(['retry', 'drop'] as const), value: { taskIds: taskIds() } },
        { $case: 'configure', value: { values: { maxAttempts: random.int(1, 4), taskTimeoutMs: ttlMs() } } },
      ],
      destroy,
    ),
    FlowTable: source<'flows'>('flows', (nodeId = random.pick([...'xyz'])) => {
      const host = { nodeId, name: nodeId, incarnation: nodeId, generation: 1, owner: '', isLeaving: false };
      return [
        { $case: 'addDevice', value: name() },
        { $case: 'removeDevice', value: name() },
        { $case: 'handOver', value: { deviceId: name(), term: random.int(1, 3) } },
        { $case: 'join', value: { host, replaces: '' } },
        { $case: random.pick(['leave', 'retire'] as const), value: nodeId },
        { $case: 'move', value: { deviceId: name(), nodeName: nodeId } },
        { $case: 'count', value: { counts: [{ deviceId: name(), flows: random.int(0, 9) }] } },
        { $case: 'configure', value: { values: { backups: random.int(0, 2) } } },
      ];
    }),
  };
}
