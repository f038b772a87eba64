import '../base/async-dispose.js';
import { checkSessionTimeout } from '../protocol/checks.js';
import type { PrimitiveList } from '../protocol/messages.js';
import { CallRunner } from './calls/call-runner.js';
import type { Holder } from './calls/handle-state.js';
import type { ClientCore } from './client-core.js';
import { jsonCodec } from './codec.js';
import type { MultimapCodecs } from './collections/multimap-calls.js';
import { expectCase } from './expect-case.js';
import type { CallOptions, CodecOptions, OpenOptions } from './options.js';
import { AtomicCounter } from './primitives/atomic-counter.js';
import { AtomicLock } from './primitives/atomic-lock.js';
import { AtomicMap } from './primitives/atomic-map.js';
import { AtomicValue } from './primitives/atomic-value.js';
import { ConsistentMultimap } from './primitives/consistent-multimap.js';
import { DistributedSet } from './primitives/distributed-set.js';
import { FlowTable } from './primitives/flow-table.js';
import { AsyncLeaderElector } from './primitives/leader-elector.js';
import type { LeaderElectorOptions } from './primitives/leader-elector-types.js';
import { AsyncDistributedMultimap } from './primitives/multimap.js';
import type { MultimapOptions } from './primitives/multimap-base.js';
import { AsyncDistributedMultiset } from './primitives/multiset.js';
import { WorkQueue } from './primitives/work-queue.js';

export interface PrimitiveInfo {
  readonly name: string;
  /** The kind of its resource, such as WorkQueue. */
  readonly kind: string;
  /** Its size, or whatever else its kind counts. */
  readonly figures: Readonly<Record<string, number>>;
}

interface Opening extends OpenOptions {
  readonly kind: string;
  readonly type: { readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number };
  /** Whether a handle can hold something in it. */
  readonly canHold?: boolean;
  readonly sessionTimeoutMs?: number;
}

/** All borrowed handles of a session are one owner, so that one can let go of what another took. */
const borrowedOwner = 1;

/**
 * A connection to a cluster. One is enough for a process: it carries any number of handles and calls.
 * Each method that opens a primitive also creates it, if it does not exist and the cluster allows that.
 */
export class Atomix implements AsyncDisposable {
  /** @internal */
  private readonly core: ClientCore;
  private readonly borrowedSession: string | null;
  private lastOwner = borrowedOwner;

  /** @internal With `borrowedSession`, what its handles take outlasts them. Empty stands for the core's own. */
  constructor(core: ClientCore, borrowedSession: string | null = null) {
    this.core = core;
    this.borrowedSession = borrowedSession;
  }

  async map<Value = unknown>(name: string, options: CodecOptions<Value> = {}): Promise<AtomicMap<Value>> {
    const runner = await this.open(name, { ...options, kind: 'AtomicMap', type: AtomicMap });
    return new AtomicMap(runner, options.codec ?? jsonCodec());
  }

  async counter(name: string, options: OpenOptions = {}): Promise<AtomicCounter> {
    return new AtomicCounter(
      await this.open(name, { ...options, kind: 'AtomicCounter', type: AtomicCounter }),
    );
  }

  async value<Value = unknown>(name: string, options: CodecOptions<Value> = {}): Promise<AtomicValue<Value>> {
    const runner = await this.open(name, { ...options, kind: 'AtomicValue', type: AtomicValue });
    return new AtomicValue(runner, options.codec ?? jsonCodec());
  }

  async set<Element = unknown>(
    name: string,
    options: CodecOptions<Element> = {},
  ): Promise<DistributedSet<Element>> {
    const runner = await this.open(name, { ...options, kind: 'DistributedSet', type: DistributedSet });
    return new DistributedSet(runner, options.codec ?? jsonCodec());
  }

  async lock(name: string, options: OpenOptions = {}): Promise<AtomicLock> {
    return new AtomicLock(
      await this.open(name, { ...options, kind: 'AtomicLock', type: AtomicLock, canHold: true }),
    );
  }

  async leaderElector(name: string, options: LeaderElectorOptions = {}): Promise<AsyncLeaderElector> {
    const opening = { kind: 'LeaderElector', type: AsyncLeaderElector, canHold: true };
    const sessionTimeoutMs = options.electionTimeoutMillis;
    if (sessionTimeoutMs !== undefined) checkSessionTimeout(sessionTimeoutMs, 'electionTimeoutMillis');
    return new AsyncLeaderElector(await this.open(name, { ...options, ...opening, sessionTimeoutMs }));
  }

  async workQueue<Payload = unknown>(
    name: string,
    options: CodecOptions<Payload> = {},
  ): Promise<WorkQueue<Payload>> {
    const runner = await this.open(name, { ...options, kind: 'WorkQueue', type: WorkQueue, canHold: true });
    return new WorkQueue(runner, options.codec ?? jsonCodec());
  }

  /** A multimap with live views. */
  async multimap<Key = unknown, Value = unknown>(
    name: string,
    options: MultimapOptions<Key, Value> = {},
  ): Promise<AsyncDistributedMultimap<Key, Value>> {
    const runner = await this.open(name, { ...options, kind: 'Multimap', type: AsyncDistributedMultimap });
    return new AsyncDistributedMultimap(runner, codecsOf(options));
  }

  /** The same multimap as `multimap` opens, with versioned results. */
  async consistentMultimap<Key = unknown, Value = unknown>(
    name: string,
    options: MultimapOptions<Key, Value> = {},
  ): Promise<ConsistentMultimap<Key, Value>> {
    const runner = await this.open(name, { ...options, kind: 'Multimap', type: ConsistentMultimap });
    return new ConsistentMultimap(runner, codecsOf(options));
  }

  async multiset<Element = unknown>(
    name: string,
    options: CodecOptions<Element> = {},
  ): Promise<AsyncDistributedMultiset<Element>> {
    const runner = await this.open(name, { ...options, kind: 'Multiset', type: AsyncDistributedMultiset });
    return new AsyncDistributedMultiset(runner, options.codec ?? jsonCodec());
  }

  async flowTable(name: string, options: OpenOptions = {}): Promise<FlowTable> {
    return new FlowTable(await this.open(name, { ...options, kind: 'FlowTable', type: FlowTable }));
  }

  /** Every primitive of the cluster, in no particular order. The timeout is for each page. */
  async *primitives(options: CallOptions = {}): AsyncGenerator<PrimitiveInfo, void> {
    for (let partition = 0; partition < this.core.partitionCount; partition++) {
      for (let afterId: number | undefined = 0; afterId !== undefined;) {
        const answer = await this.core.ask(partition, { $case: 'listPrimitives', value: afterId }, options);
        const page: PrimitiveList = expectCase(answer, 'primitives');
        for (const { name, kind, figures } of page.primitives) yield { name, kind, figures };
        afterId = page.hasMore ? page.primitives.at(-1)?.id : undefined;
      }
    }
  }

  /** Closes every handle, waits for the calls already made, and ends the client's sessions. */
  close(): Promise<void> {
    return this.core.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private async open(name: string, opening: Opening): Promise<CallRunner<'async'>> {
    const { kind, type, canHold = false, ...options } = opening;
    const defaultTimeoutMs = type.DEFAULT_OPERATION_TIMEOUT_MILLIS;
    return CallRunner.async(
      await this.core.bind(kind, name, { ...options, defaultTimeoutMs, holder: this.holder(canHold) }),
    );
  }

  private holder(canHold: boolean): Holder {
    const isBorrowed = this.borrowedSession !== null;
    if (!canHold) return { owner: 0, ownerSession: '', isBorrowed };
    return {
      owner: isBorrowed ? borrowedOwner : ++this.lastOwner,
      ownerSession: this.borrowedSession ?? '',
      isBorrowed,
    };
  }
}

function codecsOf<Key, Value>({ keyCodec, codec }: MultimapOptions<Key, Value>): MultimapCodecs<Key, Value> {
  return { key: keyCodec ?? jsonCodec(), value: codec ?? jsonCodec() };
}
