import { checkName } from '../protocol/checks.js';
import { AtomixError, errorOf } from '../protocol/errors.js';
import type { ClusterDescription, RequestBody, ResponseBody } from '../protocol/messages.js';
import { partitionOf } from '../protocol/placement.js';
import { type BlockUntil, promiseOf, waitFor } from './calls/coroutine.js';
import { HandleState, type Holder } from './calls/handle-state.js';
import { Router, type RouterOptions } from './connection/router.js';
import type { Transport } from './connection/transport.js';
import { expectCase } from './expect-case.js';
import { type CallOptions, type OpenOptions, standardTimeoutMs } from './options.js';
import { CallTracker } from './session/call-tracker.js';
import { PartitionClient } from './session/partition-client.js';
import { PartitionRoute } from './session/partition-route.js';

export type BlockingTransport = Transport & { readonly blockUntil: BlockUntil };

export interface CoreOptions extends RouterOptions {
  readonly timeoutMs: number | undefined;
  /** Default: `timeoutMs`. */
  readonly connectTimeoutMs?: number;
  readonly sessionTimeoutMs: number;
  /** Opens only the primitives that exist. */
  readonly createsNothing?: boolean;
  readonly signal?: AbortSignal;
  readonly onSessionExpired?: () => void;
  readonly startBlocking?: (cluster: ClusterDescription) => BlockingTransport;
}

export interface BindOptions extends OpenOptions {
  readonly defaultTimeoutMs: number;
  readonly holder: Holder;
  /** Only this primitive will do, and none is created. */
  readonly existingId?: number;
  /** Gives the handle a session of its own. */
  readonly sessionTimeoutMs?: number;
}

/** A client without its sockets or its clock, which it is given. */
export class ClientCore {
  private cluster: ClusterDescription = { clusterId: '', partitionCount: 0, addresses: [] };
  private blocking: BlockingTransport | null = null;
  private closing: Promise<void> | null = null;
  private readonly router: Router;
  private readonly tracker: CallTracker;
  private readonly shared = new Map<number, PartitionClient>();
  /** The shared ones, and those of handles with a session of their own. */
  private readonly partitions = new Set<PartitionClient>();
  private readonly handles = new Set<HandleState>();
  private readonly transport = (): Transport => this.blocking ?? this.router;
  private readonly options: CoreOptions;

  private constructor(options: CoreOptions) {
    this.options = options;
    this.tracker = new CallTracker(options.clock);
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

  /** One more to fall back on, for a client that cannot discover nodes. */
  addAddress(address: string): void {
    this.router.addAddress(address);
  }

  /** Finds the primitive, or creates it. */
  async bind(kind: string, name: string, options: BindOptions): Promise<HandleState> {
    checkName(name);
    const { sessionTimeoutMs, holder, applicationId = null } = options;
    const defaultTimeoutMs = this.options.timeoutMs ?? options.defaultTimeoutMs;
    const number = partitionOf(name, this.partitionCount);
    const timed = { timeoutMs: options.timeoutMs ?? defaultTimeoutMs, signal: options.signal };
    // A read comes first, so that opening what exists works while the disks are full.
    let answer = await this.ask(number, { $case: 'describePrimitive', value: name }, timed);
    const foundId = answer.$case === 'primitive' ? answer.value.id : null;
    if (options.existingId !== undefined && foundId !== options.existingId) {
      if (answer.$case === 'failure' && answer.value.code !== 'NotFound') throw errorOf(answer.value);
      throw new AtomixError('PrimitiveDeleted', `${JSON.stringify(name)} was deleted.`);
    }
    if (answer.$case === 'primitive' ? answer.value.kind !== kind : !this.options.createsNothing) {
      answer = await this.ask(number, { $case: 'openPrimitive', value: { name, kind } }, timed);
    }
    const { id } = expectCase(answer, 'primitive');
    this.checkOpen();

    const isOwn = sessionTimeoutMs !== undefined;
    const partition = isOwn
      ? this.newPartitionClient(number, sessionTimeoutMs)
      : this.partitionClient(number);
    // A handle's status comes from its session. A borrowed one has none to show, and opens one only to write.
    if (!holder.isBorrowed) partition.session();
    const onClosed = (): void => {
      this.handles.delete(handle);
      if (isOwn) void partition.close().then(() => this.partitions.delete(partition));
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

  /** For a request that is harmless to repeat. */
  async ask(partition: number, body: RequestBody, options: CallOptions): Promise<ResponseBody> {
    this.checkOpen();
    const { timeoutMs = this.options.timeoutMs ?? standardTimeoutMs, signal } = options;
    return promiseOf(waitFor(this.partitionClient(partition).ask(body, { timeoutMs, signal })));
  }

  close(): Promise<void> {
    return (this.closing ??= this.finish());
  }

  private async finish(): Promise<void> {
    await Promise.all([...this.handles].map((handle) => promiseOf(handle.close())));
    await this.tracker.idle();
    await Promise.all([...this.partitions].map((partition) => partition.close()));
    this.transport().close();
  }

  /** Requests in flight fail as on any lost connection, and are sent again the new way. */
  private startBlocking(): BlockUntil {
    const { startBlocking } = this.options;
    if (!startBlocking) throw new AtomixError('Unsupported', 'this client has no blocking calls.');
    const isFirst = this.blocking === null;
    const blocking = (this.blocking ??= startBlocking(this.router.cluster ?? this.cluster));
    if (isFirst) {
      this.router.close();
      for (const partition of this.partitions) partition.backUpSession();
    }
    return (isDone) => blocking.blockUntil(isDone);
  }

  private describeCluster(): Promise<ResponseBody> {
    const { signal, clock } = this.options;
    const timeoutMs = this.options.connectTimeoutMs ?? this.options.timeoutMs ?? standardTimeoutMs;
    const remedy = 'Check the address, and that the cluster is running.';
    const obstacle = (): { code: string; message: string } => ({
      code: 'Unavailable',
      message: `cannot connect (${this.router.problem}). ${remedy}`,
    });
    return new Promise((resolve, reject) => {
      const pending = this.tracker.start({ timeoutMs, signal, bytes: 0, obstacle }, { resolve, reject });
      const route = new PartitionRoute(this.transport, 0, clock);
      pending.cancelRequest = route.retry({ $case: 'describeCluster', value: {} }, (answer) =>
        pending.resolve(answer),
      );
    });
  }

  private partitionClient(partition: number): PartitionClient {
    const client =
      this.shared.get(partition) ?? this.newPartitionClient(partition, this.options.sessionTimeoutMs);
    this.shared.set(partition, client);
    return client;
  }

  private newPartitionClient(partition: number, sessionTimeoutMs: number): PartitionClient {
    const { clock, onSessionExpired } = this.options;
    const client = new PartitionClient({
      route: new PartitionRoute(this.transport, partition, clock),
      tracker: this.tracker,
      sessionTimeoutMs,
      onSessionExpired: () => queueMicrotask(() => onSessionExpired?.()),
    });
    this.partitions.add(client);
    return client;
  }

  private checkOpen(): void {
    if (this.closing) throw new AtomixError('Closed', 'the client is closed. Connect again.');
  }
}
