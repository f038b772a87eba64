import { checkName } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import type { ResponseBody } from '../protocol/messages.js';
import { partitionOf } from '../protocol/partitioning.js';
import type { Clock } from './clock.js';
import { Router, type RouterOptions } from './connection/router.js';
import { expectCase } from './expect-case.js';
import type { OpenOptions } from './options.js';
import { Binding } from './primitives/binding.js';
import { PartitionClient } from './session/partition-client.js';
import { PartitionRoute } from './session/partition-route.js';
import { CallTracker } from './session/pending-call.js';

export interface CoreOptions extends RouterOptions {
  readonly timeoutMs: number | undefined;
  readonly sessionTimeoutMs: number;
  readonly signal?: AbortSignal;
  readonly onSessionExpired?: () => void;
}

const connectTimeoutMs = 15_000;

/** A client without its sockets or its clock, which it is given. */
export class ClientCore {
  private readonly router: Router;
  private readonly tracker: CallTracker;
  private readonly partitions = new Map<number, PartitionClient>();
  private readonly bindings = new Set<Binding>();
  private partitionCount = 0;
  private closing: Promise<void> | null = null;
  private readonly clock: Clock;
  private readonly options: CoreOptions;

  private constructor(options: CoreOptions) {
    this.options = options;
    this.clock = options.clock;
    this.tracker = new CallTracker(options.clock);
    this.router = new Router(options);
  }

  static async connect(options: CoreOptions): Promise<ClientCore> {
    const core = new ClientCore(options);
    try {
      core.partitionCount = expectCase(await core.describeCluster(), 'cluster').partitionCount;
      return core;
    } catch (error) {
      core.router.close();
      throw error;
    }
  }

  /** Finds the primitive, or creates it. */
  async bind(
    kind: string,
    name: string,
    options: OpenOptions & { defaultTimeoutMs: number },
  ): Promise<Binding> {
    checkName(name);
    this.checkOpen();
    const defaultTimeoutMs = this.options.timeoutMs ?? options.defaultTimeoutMs;
    const partition = this.partitionClient(partitionOf(name, this.partitionCount));
    const timed = { timeoutMs: options.timeoutMs ?? defaultTimeoutMs, signal: options.signal };
    // A read comes first, so that opening what exists works while the disks are full.
    let answer = await partition.ask({ $case: 'describePrimitive', value: name }, timed);
    if (answer.$case !== 'primitive' || answer.value.kind !== kind) {
      this.checkOpen();
      answer = await partition.ask({ $case: 'openPrimitive', value: { name, kind } }, timed);
    }
    const { id } = expectCase(answer, 'primitive');
    this.checkOpen();
    const binding = new Binding({
      id,
      name,
      partition,
      defaultTimeoutMs,
      applicationId: options.applicationId ?? null,
    });
    this.bindings.add(binding);
    binding.closeListeners.add(() => this.bindings.delete(binding));
    return binding;
  }

  close(): Promise<void> {
    return (this.closing ??= this.finish());
  }

  private async finish(): Promise<void> {
    for (const binding of this.bindings) binding.close();
    await this.tracker.idle();
    await Promise.all([...this.partitions.values()].map((partition) => partition.close()));
    this.router.close();
  }

  private describeCluster(): Promise<ResponseBody> {
    const { timeoutMs = connectTimeoutMs, signal } = this.options;
    const remedy = 'Check the address, and that the cluster is running.';
    const pending = this.tracker.start<ResponseBody>({
      timeoutMs,
      signal,
      bytes: 0,
      obstacle: () => ({
        code: 'Unavailable',
        message: `cannot connect (${this.router.problem}). ${remedy}`,
      }),
    });
    const route = new PartitionRoute(this.router, 0, this.clock);
    const cancel = route.insist({ $case: 'describeCluster', value: {} }, (answer) => pending.resolve(answer));
    return pending.promise.finally(cancel);
  }

  private partitionClient(partition: number): PartitionClient {
    const { sessionTimeoutMs, onSessionExpired } = this.options;
    const client =
      this.partitions.get(partition) ??
      new PartitionClient({
        route: new PartitionRoute(this.router, partition, this.clock),
        tracker: this.tracker,
        sessionTimeoutMs,
        onSessionExpired: () => queueMicrotask(() => onSessionExpired?.()),
      });
    this.partitions.set(partition, client);
    return client;
  }

  private checkOpen(): void {
    if (this.closing) throw new AtomixError('Closed', 'the client is closed. Connect again.');
  }
}
