import { noop } from '../base/clock.js';
import { checkName } from '../protocol/checks.js';
import { AtomixError, errorOf } from '../protocol/errors.js';
import type { ClusterDescription, Failure, RequestBody, ResponseBody } from '../protocol/messages.js';
import { partitionOf } from '../protocol/placement.js';
import { type BlockUntil, promiseOf, promiseOfStep } from './calls/coroutine.js';
import { HandleState, type Holder } from './calls/handle-state.js';
import { Router, type RouterOptions } from './connection/router.js';
import type { Transport } from './connection/transport.js';
import { callSafely, errorReporter } from './events/callbacks.js';
import { expectCase } from './expect-case.js';
import { type CallOptions, type OpenOptions, defaultCallTimeoutMs } from './options.js';
import { CallTracker } from './session/call-tracker.js';
import { PartitionClient, type TimedOptions } from './session/partition-client.js';
import { PartitionRoute } from './session/partition-route.js';
import { checkTimeout, timeBudget } from './session/pending-call.js';

export type BlockingTransport = Transport & { readonly blockUntil: BlockUntil };

export interface CoreOptions extends RouterOptions {
  readonly timeoutMs: number | undefined;
  /** The timeout for the first contact with the cluster. Default: `timeoutMs`. */
  readonly connectTimeoutMs?: number;
  readonly sessionTimeoutMs: number;
  /** If true, opening a primitive that does not exist fails instead of creating it. */
  readonly createsNothing?: boolean;
  /** Default: `limits.clientWatchedBytes`. */
  readonly watchedBytesMax?: number;
  readonly signal?: AbortSignal;
  readonly onSessionExpired?: () => void;
  readonly startBlocking?: (cluster: ClusterDescription) => BlockingTransport;
}

export interface OpenHandleOptions extends OpenOptions {
  readonly defaultTimeoutMs: number;
  readonly holder: Holder;
  /** If set, opening fails with `PrimitiveDeleted` unless the primitive exists and has this id. */
  readonly existingId?: number;
  /** If true, opening a primitive that does not exist fails with `NotFound` instead of creating it. */
  readonly mustExist?: boolean;
  /** If set, the handle gets a session of its own, with this timeout. */
  readonly sessionTimeoutMs?: number;
}

/**
 * The client behind the public `Atomix` class: it owns the connections, the sessions and the open handles. Its clock
 * and its way of dialling are passed in, so the simulator can run it unchanged.
 */
export class ClientCore {
  private cluster: ClusterDescription = { clusterId: '', partitionCount: 0, addresses: [] };
  private blockingTransport: BlockingTransport | null = null;
  private closing: Promise<void> | null = null;
  private readonly router: Router;
  private readonly tracker: CallTracker;
  private readonly sharedPartitions = new Map<number, PartitionClient>();
  /** Every partition client: the shared ones, and those of handles that have a session of their own. */
  private readonly partitions = new Set<PartitionClient>();
  private readonly handles = new Set<HandleState>();
  private readonly transport = (): Transport => this.blockingTransport ?? this.router;
  private readonly options: CoreOptions;

  private constructor(options: CoreOptions) {
    this.options = options;
    this.tracker = new CallTracker(options.clock, options.watchedBytesMax);
    this.router = new Router(options);
  }

  static async connect(options: CoreOptions): Promise<ClientCore> {
    const core = new ClientCore(options);
    try {
      core.cluster = expectCase(await core.describeCluster(), 'cluster');
      return core;
    } catch (error) {
      core.router.close();
      throw error;
    }
  }

  get partitionCount(): number {
    return this.cluster.partitionCount;
  }

  /** Adds an address to fall back on, for a client that cannot discover nodes. */
  addAddress(address: string): void {
    this.router.addAddress(address);
  }

  /** Opens a handle on the named primitive, and creates the primitive if it does not exist. */
  async openHandle(kind: string, name: string, options: OpenHandleOptions): Promise<HandleState> {
    checkName(name);
    const { sessionTimeoutMs, holder, applicationId = null } = options;
    const defaultTimeoutMs = this.options.timeoutMs ?? options.defaultTimeoutMs;
    const number = partitionOf(name, this.partitionCount);
    const budget = this.timeBudget({
      timeoutMs: options.timeoutMs ?? defaultTimeoutMs,
      signal: options.signal,
    });
    // Try a read first, so that an existing primitive can be opened even while the disks are full.
    let answer = await this.request(number, { $case: 'describePrimitive', value: name }, budget());
    const foundId = answer.$case === 'primitive' ? answer.value.id : null;
    if (options.existingId !== undefined && foundId !== options.existingId) {
      if (answer.$case === 'failure' && answer.value.code !== 'NotFound') throw errorOf(answer.value);
      throw new AtomixError('PrimitiveDeleted', `${JSON.stringify(name)} was deleted.`);
    }
    // Opening creates a missing primitive, and fails with `WrongType` for one of another kind.
    const mayCreate = !this.options.createsNothing && !options.mustExist;
    if (answer.$case === 'primitive' ? answer.value.kind !== kind : mayCreate) {
      answer = await this.request(number, { $case: 'openPrimitive', value: { name, kind } }, budget());
    }
    const { id } = expectCase(answer, 'primitive');
    this.checkOpen();

    const hasOwnSession = sessionTimeoutMs !== undefined;
    const partition = hasOwnSession
      ? this.newPartitionClient(number, sessionTimeoutMs)
      : this.partitionClient(number);
    // A handle's status comes from its session, so open the session now. A borrowed handle, which serves one REST
    // request or command, reports no status and opens a session only when it writes.
    if (!holder.isBorrowed) partition.session();
    const onClosed = (): void => {
      this.handles.delete(handle);
      if (hasOwnSession) void partition.close().then(() => this.partitions.delete(partition));
    };
    const startBlocking = (): BlockUntil => this.startBlocking();
    const handle = new HandleState({
      id,
      name,
      applicationId,
      partition,
      holder,
      defaultTimeoutMs,
      startBlocking,
      onClosed,
    });
    this.handles.add(handle);
    return handle;
  }

  /** Sends a request to a partition, and retries it until the timeout. The request must be safe to repeat. */
  async request(partition: number, body: RequestBody, options: CallOptions): Promise<ResponseBody> {
    this.checkOpen();
    const { timeoutMs = this.options.timeoutMs ?? defaultCallTimeoutMs, signal } = options;
    return await promiseOfStep(this.partitionClient(partition).request(body, { timeoutMs, signal }));
  }

  /** Sends a request to every partition, as `request` does, and returns their answers. */
  requestAll(body: RequestBody, options: CallOptions): Promise<ResponseBody[]> {
    const partitions = [...Array(this.partitionCount).keys()];
    return Promise.all(partitions.map((partition) => this.request(partition, body, options)));
  }

  /** Returns false if there is no primitive of that name. */
  async deletePrimitive(name: string, options: CallOptions): Promise<boolean> {
    checkName(name);
    const budget = this.timeBudget(options);
    const number = partitionOf(name, this.partitionCount);
    const answer = await this.request(number, { $case: 'describePrimitive', value: name }, budget());
    if (answer.$case === 'failure' && answer.value.code === 'NotFound') return false;
    this.checkOpen();
    const { id: primitiveId } = expectCase(answer, 'primitive');
    const command = { $case: 'delete', value: {} } as const;
    const call = { protocolVersion: 2, primitiveId, command, owner: 0, ownerSession: '' };
    const [outcome] = await promiseOfStep(this.partitionClient(number).write(call, budget()));
    if (outcome?.$case === 'failure' && outcome.value.code === 'PrimitiveDeleted') return false;
    expectCase(outcome, 'done');
    return true;
  }

  /** At the timeout or the signal, drops the connections, which fails every call that is still in flight. */
  async close({ timeoutMs, signal }: CallOptions = {}): Promise<void> {
    if (timeoutMs !== undefined) checkTimeout(timeoutMs);
    this.closing ??= this.shutDown();
    const disconnect = (): void => this.transport().close();
    const cancelTimer = timeoutMs === undefined ? noop : this.options.clock.after(timeoutMs, disconnect);
    const cancelAbort = this.tracker.onAbort(signal, disconnect);
    if (signal?.aborted) disconnect();
    await this.closing;
    cancelTimer();
    cancelAbort();
  }

  private timeBudget({ timeoutMs, signal }: CallOptions): () => TimedOptions {
    const timed = { timeoutMs: timeoutMs ?? this.options.timeoutMs ?? defaultCallTimeoutMs, signal };
    return timeBudget(this.options.clock, timed);
  }

  private async shutDown(): Promise<void> {
    await Promise.all([...this.handles].map((handle) => promiseOf(handle.close())));
    await this.tracker.waitUntilIdle();
    await Promise.all([...this.partitions].map((partition) => partition.close()));
    this.transport().close();
  }

  /**
   * Moves the client's connections to a worker thread, if they are not there yet, because a blocking call stops this
   * thread's event loop. Requests in flight fail as they do on any lost connection, and are resent through the worker.
   */
  private startBlocking(): BlockUntil {
    const { startBlocking } = this.options;
    if (!startBlocking) throw new AtomixError('Unsupported', 'this client has no blocking calls.');
    const isFirst = this.blockingTransport === null;
    const blocking = (this.blockingTransport ??= startBlocking(this.router.cluster ?? this.cluster));
    if (isFirst) {
      this.router.close();
      for (const partition of this.partitions) partition.startWorkerHeartbeats();
    }
    return (isDone) => blocking.blockUntil(isDone);
  }

  private describeCluster(): Promise<ResponseBody> {
    const { signal, clock } = this.options;
    const timeoutMs = this.options.connectTimeoutMs ?? this.options.timeoutMs ?? defaultCallTimeoutMs;
    const remedy = 'Check the address, and that the cluster is running.';
    const lastFailure = (): Failure => ({
      code: 'Unavailable',
      message: `cannot connect (${this.router.failureReason}). ${remedy}`,
    });
    return promiseOfStep((settle) => {
      const pending = this.tracker.start({ timeoutMs, signal, bytes: 0, lastFailure }, settle);
      // Any node can describe the cluster, so the choice of partition 0 is arbitrary.
      const route = new PartitionRoute(this.transport, 0, clock);
      const body = { $case: 'describeCluster', value: {} } as const;
      pending.cancelRequest = route.sendWithRetry(body, (answer) => pending.resolve(answer));
    });
  }

  private partitionClient(number: number): PartitionClient {
    const { sessionTimeoutMs } = this.options;
    const client = this.sharedPartitions.get(number) ?? this.newPartitionClient(number, sessionTimeoutMs);
    this.sharedPartitions.set(number, client);
    return client;
  }

  private newPartitionClient(partition: number, sessionTimeoutMs: number): PartitionClient {
    const { clock, onSessionExpired } = this.options;
    const report = errorReporter('onSessionExpired', {});
    const client = new PartitionClient({
      route: new PartitionRoute(this.transport, partition, clock),
      tracker: this.tracker,
      sessionTimeoutMs,
      onSessionExpired: () => queueMicrotask(() => callSafely(() => onSessionExpired?.(), report)),
    });
    this.partitions.add(client);
    return client;
  }

  private checkOpen(): void {
    if (this.closing) throw new AtomixError('Closed', 'the client is closed. Connect again.');
  }
}
