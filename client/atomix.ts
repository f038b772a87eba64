import '../base/async-dispose.js';
import { checkSessionTimeout, describeValue, invalid } from '../protocol/checks.js';
import type { PrimitiveList, RequestBody } from '../protocol/messages.js';
import { defaultQueueSettings, type WorkQueueSettings } from '../protocol/primitives/queue.js';
import { CallRunner } from './calls/call-runner.js';
import type { Holder } from './calls/handle-state.js';
import { checkOptions } from './check-options.js';
import type { ClientCore } from './client-core.js';
import { type Codec, jsonCodec } from './codec.js';
import type { MultimapCodecs } from './collections/multimap-calls.js';
import { expectCase } from './expect-case.js';
import type { FlowTableSettings } from './flows/flow-types.js';
import { callRules, rulesWith, wipeRules } from './option-rules.js';
import type { CallOptions, CodecOptions, OpenOptions } from './options.js';
import { AtomicCounter } from './primitives/atomic-counter.js';
import { AtomicLock } from './primitives/atomic-lock.js';
import { AtomicMap } from './primitives/atomic-map.js';
import { AtomicValue } from './primitives/atomic-value.js';
import { ConsistentMultimap } from './primitives/consistent-multimap.js';
import { DistributedSet } from './primitives/distributed-set.js';
import { FlowTable } from './primitives/flow-table.js';
import { IndexedMap } from './primitives/indexed-map.js';
import { AsyncLeaderElector } from './primitives/leader-elector.js';
import type { LeaderElectorOptions } from './primitives/leader-elector-types.js';
import { AsyncDistributedMultimap } from './primitives/multimap.js';
import type { MultimapOptions } from './primitives/multimap-base.js';
import { AsyncDistributedMultiset } from './primitives/multiset.js';
import { WorkQueue } from './primitives/work-queue.js';

/** Describes one primitive of the cluster, as `Atomix.primitives()` lists it. */
export interface PrimitiveInfo {
  /** The name under which the primitive is opened. */
  readonly name: string;
  /** The primitive's kind, spelled as the kind of its Kubernetes resource, such as `WorkQueue`. */
  readonly kind: string;
  /** The primitive's statistics by name, such as `size` for a map or `pending` for a work queue. */
  readonly figures: Readonly<Record<string, number>>;
}

interface OpenSpec {
  readonly kind: string;
  readonly type: { readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number };
  /**
   * True if a handle of this kind can hold a lock, a candidacy, a task or an ephemeral key. Such a handle gets an owner number, by which
   * the cluster tells it from the other handles of its session.
   */
  readonly canHold?: boolean;
  readonly sessionTimeoutMs?: number;
  /** The options that this kind has besides those of `OpenOptions`. */
  readonly optionNames?: readonly string[];
}

/** @internal How the REST server and the CLI open their handles. */
export interface HandleMode {
  /**
   * If set, the handles are borrowed: their locks, candidacies and tasks belong to this session, and stay held after
   * the handles close. An empty string means the core's own session.
   */
  readonly borrowedSession?: string;
  /** If true, opening a primitive that does not exist fails with `NotFound`. */
  readonly mustExist?: boolean;
}

const queueSettingNames = Object.keys(defaultQueueSettings);
const flowSettingNames = ['backups', 'backupPeriodMs', 'antiEntropyPeriodMs', 'acknowledge'];

/**
 * The REST server and the CLI open a "borrowed" handle for each request, and what it acquires outlives it. All such
 * handles of a session share this owner number, so that one can release what another acquired.
 */
const borrowedOwnerId = 1;

/**
 * A client of a cluster, as `connect()` returns it. One client is enough for a process, because a client
 * carries any number of handles and calls. An open client keeps its process alive.
 *
 * Each method that opens a primitive also creates the primitive if it does not exist. All kinds of primitive
 * share one namespace. Opening a primitive can throw an `AtomixError` with one of these codes:
 *
 * - `WrongType`: the name belongs to another kind of primitive.
 * - `NotFound`: the primitive does not exist, and the cluster allows only declared primitives.
 * - `InvalidArgument`: the name is empty or has control characters.
 * - `LimitExceeded`: the name is longer than 253 bytes, or the partition has no room for another primitive.
 * - `Closed`: the client is closed.
 * - Any other general code of {@link ErrorCode}, such as `Unavailable` at the timeout.
 *
 * @example
 * ```ts
 * const client = await connect();
 * const settings = await client.map<string>('settings');
 * await settings.put('greeting', 'hello');
 * await client.close();
 * ```
 */
export class Atomix implements AsyncDisposable {
  /** @internal */
  private readonly core: ClientCore;
  /** @internal */
  private readonly mode: HandleMode;
  private lastOwnerId = borrowedOwnerId;

  /** @internal */
  constructor(core: ClientCore, mode: HandleMode = {}) {
    this.core = core;
    this.mode = mode;
  }

  /**
   * Opens the named map from strings to versioned values, and returns a handle. Creates the map if it does
   * not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async map<Value = unknown>(name: string, options: CodecOptions<Value> = {}): Promise<AtomicMap<Value>> {
    const runner = await this.open(name, options, {
      kind: 'AtomicMap',
      type: AtomicMap,
      canHold: true,
      optionNames: ['codec'],
    });
    return new AtomicMap(runner, options.codec ?? jsonCodec());
  }

  /**
   * Opens the named map whose entries are numbered in the order of their appends, and returns a handle. Creates the
   * map if it does not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async indexedMap<Value = unknown>(
    name: string,
    options: CodecOptions<Value> = {},
  ): Promise<IndexedMap<Value>> {
    const runner = await this.open(name, options, {
      kind: 'IndexedMap',
      type: IndexedMap,
      optionNames: ['codec'],
    });
    return new IndexedMap(runner, options.codec ?? jsonCodec());
  }

  /**
   * Opens the named counter, and returns a handle. Creates the counter at 0 if it does not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async counter(name: string, options: OpenOptions = {}): Promise<AtomicCounter> {
    const runner = await this.open(name, options, { kind: 'AtomicCounter', type: AtomicCounter });
    return new AtomicCounter(runner);
  }

  /**
   * Opens the named versioned value, and returns a handle. Creates an unset value if the name is new.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async value<Value = unknown>(name: string, options: CodecOptions<Value> = {}): Promise<AtomicValue<Value>> {
    const runner = await this.open(name, options, {
      kind: 'AtomicValue',
      type: AtomicValue,
      canHold: true,
      optionNames: ['codec'],
    });
    return new AtomicValue(runner, options.codec ?? jsonCodec());
  }

  /**
   * Opens the named set, and returns a handle. Creates the set if it does not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async set<Element = unknown>(
    name: string,
    options: CodecOptions<Element> = {},
  ): Promise<DistributedSet<Element>> {
    const runner = await this.open(name, options, {
      kind: 'DistributedSet',
      type: DistributedSet,
      optionNames: ['codec'],
    });
    return new DistributedSet(runner, options.codec ?? jsonCodec());
  }

  /**
   * Opens the named lock, and returns a handle without acquiring the lock. Creates the lock if it does not
   * exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async lock(name: string, options: OpenOptions = {}): Promise<AtomicLock> {
    const runner = await this.open(name, options, { kind: 'AtomicLock', type: AtomicLock, canHold: true });
    return new AtomicLock(runner);
  }

  /**
   * Opens the named leader elector, and returns a handle. Creates the elector if it does not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   * @throws {AtomixError} `InvalidArgument` if `electionTimeoutMillis` is not an integer from 250 ms to 1
   * hour.
   */
  async leaderElector(name: string, options: LeaderElectorOptions = {}): Promise<AsyncLeaderElector> {
    const spec = {
      kind: 'LeaderElector',
      type: AsyncLeaderElector,
      canHold: true,
      optionNames: ['electionTimeoutMillis'],
    };
    const sessionTimeoutMs = options.electionTimeoutMillis;
    if (sessionTimeoutMs !== undefined) checkSessionTimeout(sessionTimeoutMs, 'electionTimeoutMillis');
    return new AsyncLeaderElector(await this.open(name, options, { ...spec, sessionTimeoutMs }));
  }

  /**
   * Opens the named work queue, and returns a handle. Creates the queue if it does not exist. Any settings
   * among the options, such as `maxAttempts`, are applied as `WorkQueue.configure()` applies them.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async workQueue<Payload = unknown>(
    name: string,
    options: CodecOptions<Payload> & Partial<WorkQueueSettings> = {},
  ): Promise<WorkQueue<Payload>> {
    const optionNames = ['codec', ...queueSettingNames];
    const runner = await this.open(name, options, {
      kind: 'WorkQueue',
      type: WorkQueue,
      canHold: true,
      optionNames,
    });
    return await withSettings(
      new WorkQueue(runner, options.codec ?? jsonCodec<Payload>()),
      queueSettingNames,
      options,
    );
  }

  /**
   * Opens the named multimap, and returns a handle that gives plain arrays and live views. Creates the
   * multimap if it does not exist. `consistentMultimap` opens the same data under the same name.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async multimap<Key = unknown, Value = unknown>(
    name: string,
    options: MultimapOptions<Key, Value> = {},
  ): Promise<AsyncDistributedMultimap<Key, Value>> {
    const runner = await this.open(name, options, {
      kind: 'Multimap',
      type: AsyncDistributedMultimap,
      optionNames: ['codec', 'keyCodec'],
    });
    return new AsyncDistributedMultimap(runner, codecsOf(options));
  }

  /**
   * Opens the named multimap, and returns a handle that gives versioned values and copies. Creates the
   * multimap if it does not exist. `multimap` opens the same data under the same name.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async consistentMultimap<Key = unknown, Value = unknown>(
    name: string,
    options: MultimapOptions<Key, Value> = {},
  ): Promise<ConsistentMultimap<Key, Value>> {
    const runner = await this.open(name, options, {
      kind: 'Multimap',
      type: ConsistentMultimap,
      optionNames: ['codec', 'keyCodec'],
    });
    return new ConsistentMultimap(runner, codecsOf(options));
  }

  /**
   * Opens the named multiset, and returns a handle. Creates the multiset if it does not exist.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   */
  async multiset<Element = unknown>(
    name: string,
    options: CodecOptions<Element> = {},
  ): Promise<AsyncDistributedMultiset<Element>> {
    const runner = await this.open(name, options, {
      kind: 'Multiset',
      type: AsyncDistributedMultiset,
      optionNames: ['codec'],
    });
    return new AsyncDistributedMultiset(runner, options.codec ?? jsonCodec());
  }

  /**
   * Opens the named flow table, and returns a handle. Creates the table if it does not exist. Any settings
   * among the options, such as `backups`, are applied as `FlowTable.configure()` applies them.
   *
   * @throws {AtomixError} `WrongType` if the name belongs to another kind of primitive.
   * @throws {AtomixError} `LimitExceeded` if the table is new, and its partition already has 32 flow tables.
   */
  async flowTable(name: string, options: OpenOptions & Partial<FlowTableSettings> = {}): Promise<FlowTable> {
    const runner = await this.open(name, options, {
      kind: 'FlowTable',
      type: FlowTable,
      optionNames: flowSettingNames,
    });
    return await withSettings(new FlowTable(runner), flowSettingNames, options);
  }

  /**
   * Deletes the named primitive with all its data, and frees the name. Returns false if there is no such primitive.
   * Calls on its open handles then throw `PrimitiveDeleted`, and its listeners and waiters end with that error.
   *
   * @throws {AtomixError} `Conflict` if a Kubernetes resource declares the primitive. Delete the resource instead.
   */
  async deletePrimitive(name: string, options: CallOptions = {}): Promise<boolean> {
    checkOptions(options, wipeRules);
    return await this.core.deletePrimitive(name, options);
  }

  /**
   * Iterates over every primitive of the cluster, in no particular order. The primitives are fetched a page
   * at a time, and the timeout applies to each page.
   */
  async *primitives(options: CallOptions = {}): AsyncGenerator<PrimitiveInfo, void> {
    checkOptions(options, callRules);
    for (let partition = 0; partition < this.core.partitionCount; partition++) {
      // Ids start at 1, so 0 asks for the first page. Undefined means that no page is left.
      for (let afterId: number | undefined = 0; afterId !== undefined;) {
        const body: RequestBody = { $case: 'listPrimitives', value: afterId };
        const answer = await this.core.request(partition, body, options);
        const page: PrimitiveList = expectCase(answer, 'primitives');
        for (const { name, kind, figures } of page.primitives) yield { name, kind, figures };
        afterId = page.hasMore ? page.primitives.at(-1)?.id : undefined;
      }
    }
  }

  /**
   * Closes every handle, waits for the calls that were already made, and ends the client's sessions and
   * connections. Later calls throw `Closed`. Closing the client again is harmless.
   *
   * If `options.timeoutMs` passes or `options.signal` fires first, the client drops its connections. The calls that
   * are still in flight then fail, and the sessions are left to expire.
   */
  close(options?: CallOptions): Promise<void> {
    // `close` is often passed as a callback, and so may get any argument.
    return this.core.close({ timeoutMs: options?.timeoutMs, signal: options?.signal });
  }

  /** Closes the client at the end of an `await using` block, as `close()` does. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private async open(name: string, given: OpenOptions, spec: OpenSpec): Promise<CallRunner<'async'>> {
    const { kind, type, canHold = false, sessionTimeoutMs, optionNames = [] } = spec;
    checkOptions(given, rulesWith('applicationId', ...optionNames));
    const { codec, keyCodec } = { ...given } as MultimapOptions<unknown, unknown>;
    if (optionNames.includes('codec')) [codec, keyCodec].forEach(checkCodec);
    // Pass on only the documented options, because a JavaScript caller's object may have any fields.
    const { timeoutMs, signal, applicationId } = { ...given };
    const options = { timeoutMs, signal, applicationId, sessionTimeoutMs, mustExist: this.mode.mustExist };
    const defaultTimeoutMs = type.DEFAULT_OPERATION_TIMEOUT_MILLIS;
    const holder = this.newHolder(canHold);
    return CallRunner.async(await this.core.openHandle(kind, name, { ...options, defaultTimeoutMs, holder }));
  }

  private newHolder(canHold: boolean): Holder {
    const { borrowedSession } = this.mode;
    const isBorrowed = borrowedSession !== undefined;
    // Owner 0 can hold nothing, and an empty `ownerSession` means the client's own session.
    if (!canHold) return { owner: 0, ownerSession: '', isBorrowed };
    const owner = isBorrowed ? borrowedOwnerId : ++this.lastOwnerId;
    return { owner, ownerSession: borrowedSession ?? '', isBorrowed };
  }
}

interface Configurable extends AsyncDisposable {
  settings(options: CallOptions): Promise<object>;
  configure(settings: object, options: CallOptions): Promise<void>;
}

/** Applies the settings among the options. It writes only if they differ, so that opening works on full disks too. */
async function withSettings<Handle extends Configurable>(
  handle: Handle,
  names: readonly string[],
  options: CallOptions,
): Promise<Handle> {
  const wanted = Object.entries(options).filter(
    ([name, value]) => names.includes(name) && value !== undefined,
  );
  if (wanted.length === 0) return handle;
  const callOptions = { timeoutMs: options.timeoutMs, signal: options.signal };
  try {
    const current = new Map<string, unknown>(Object.entries(await handle.settings(callOptions)));
    const differs = wanted.some(([name, value]) => current.get(name) !== value);
    if (differs) await handle.configure(Object.fromEntries(wanted), callOptions);
    return handle;
  } catch (error) {
    await handle[Symbol.asyncDispose]();
    throw error;
  }
}

function checkCodec(codec: unknown): void {
  if (codec === undefined || codec === null) return;
  const { encode, decode } = codec as Partial<Codec<unknown>>;
  if (typeof encode === 'function' || typeof decode === 'function') return;
  throw invalid(
    `a codec must have encode and decode, as jsonCodec() has, and this is ${describeValue(codec)}.`,
  );
}

function codecsOf<Key, Value>({ keyCodec, codec }: MultimapOptions<Key, Value>): MultimapCodecs<Key, Value> {
  return { key: keyCodec ?? jsonCodec(), value: codec ?? jsonCodec() };
}
