import { once } from 'node:events';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { type Verification, verifyReplicas } from '../../admin/verify-replicas.js';
import { systemClock } from '../../base/clock.js';
import { formatDuration } from '../../base/duration.js';
import { messageOf } from '../../base/errors.js';
import { Random } from '../../base/random.js';
import { Atomix } from '../../client/atomix.js';
import type { ClientCore } from '../../client/client-core.js';
import { connectCore } from '../../client/connect.js';
import type { ConnectOptions, TlsOptions } from '../../client/options.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';
import type { CallCounts } from '../checkers/judge.js';
import type { Entry, WorkloadKind } from '../history/format.js';
import { Recorder } from '../history/recorder.js';
import { resultFiles } from '../report/results.js';
import { leaderWatcher, startProbes } from './observers.js';
import { pace, type Worker } from './pacer.js';
import { repeatUntil, type WorkloadClient, type PrimitiveWorkload } from './primitive-workload.js';

const callTimeoutMs = 5_000;
/** Short enough for a fault of a few seconds to expire a session. */
const sessionTimeoutMs = 5_000;
const finalCallsTimeoutMs = 90_000;
const verifyTimeoutMs = 60_000;

export interface PrimitiveUnderTest {
  readonly name: string;
  readonly kind: WorkloadKind;
  readonly workload: PrimitiveWorkload;
  /** Each entry adds one worker, which makes calls over that route. */
  readonly workers: readonly Route[];
  /** Each entry adds one watcher, which records the primitive's events over that route. */
  readonly watchers: readonly Route[];
}

/** Which nodes a client talks to: only the member at this position, or `any` for a client that finds the leaders. */
export type Route = number | 'any';

export interface WorkloadOptions {
  readonly name: string;
  readonly seed: number;
  /** The folder to which the history is written. */
  readonly folder: string;
  readonly members: readonly MemberAddresses[];
  readonly clientTls: TlsOptions | undefined;
  readonly adminTls: TlsOptions | undefined;
  readonly primitives: readonly PrimitiveUnderTest[];
  /** The name of a counter in each partition, which is incremented all along to see when the partition takes writes. */
  readonly probes: readonly string[];
  readonly opsPerSecond: number;
  readonly recoveryWithinMs: number;
  readonly onEntry?: (entry: Entry) => void;
}

/** A fault to record in the history. Its times are relative, so the sender's clock need not match the workload's. */
export interface FaultMark {
  readonly id: string;
  readonly description: string;
  /** A mild fault keeps no member out of a majority, so it does not excuse an outage. */
  readonly isMild: boolean;
  readonly beganMsAgo: number;
  /** Null while the fault is active. */
  readonly endedMsAgo: number | null;
}

interface Connection {
  readonly core: ClientCore;
  readonly atomix: Atomix;
  sessionExpiryCount: number;
}

/** Runs the workloads of all the primitives under test against a cluster, and writes their history. */
export class Workload {
  private readonly random: Random;
  private readonly recorder: Recorder;
  /**
   * The workers' connections close before the final reads, which releases the locks and tasks that they hold. The
   * observers' connections stay open until the end, for the watchers, the probes and the final calls.
   */
  private readonly connections = {
    workers: new Map<Route, Connection>(),
    observers: new Map<Route, Connection>(),
  };
  private readonly watchLeaders: (admin: GrpcNodeAdmin) => void;
  /** By node name. */
  private readonly admins: Map<string, GrpcNodeAdmin>;
  private readonly startedAtWallClockMs = Date.now();
  private replicas: Verification | undefined;
  private readonly marked = new Set<string>();
  private readonly callsEnd = new AbortController();
  private readonly runEnd = new AbortController();
  private readonly workers: Worker[] = [];
  private pacing: Promise<void> = Promise.resolve();
  private stopping: Promise<void> | null = null;
  private hasRecoveredSince: (timeMs: number) => boolean = () => false;
  private readonly options: WorkloadOptions;

  private constructor(options: WorkloadOptions) {
    const { name, seed, recoveryWithinMs, folder, members, adminTls } = options;
    const primitives = Object.fromEntries(options.primitives.map(({ name, kind }) => [name, kind]));
    const header = { name, seed, recoveryWithinMs, partitions: options.probes.length, primitives };
    this.options = options;
    this.random = new Random(seed);
    this.recorder = new Recorder(join(folder, resultFiles.history), header, options.onEntry);
    this.watchLeaders = leaderWatcher(this.recorder, this.runEnd.signal);
    this.admins = new Map(
      members.map((member) => [member.name, new GrpcNodeAdmin(member.adminAddress, adminTls)]),
    );
  }

  /** Connects and opens every handle. The workers wait for `begin`. */
  static async open(options: WorkloadOptions): Promise<Workload> {
    await mkdir(options.folder, { recursive: true });
    await rm(join(options.folder, resultFiles.report), { force: true });
    const workload = new Workload(options);
    try {
      await workload.prepare();
      return workload;
    } catch (error) {
      await workload.stop([`The workload could not start: ${messageOf(error)}`]);
      throw error;
    }
  }

  get counts(): CallCounts {
    return { ...this.recorder.counts };
  }

  begin(forMs: number = Infinity): void {
    const pacing = { perSecond: this.options.opsPerSecond, random: new Random(this.random.seed()) };
    this.pacing = pace(this.workers, { ...pacing, forMs, signal: this.callsEnd.signal });
  }

  /** Adds a member that joined during the run. The new member may outlast all the original members. */
  addMember({ name, clientAddress, adminAddress }: MemberAddresses): void {
    const admin = new GrpcNodeAdmin(adminAddress, this.options.adminTls);
    // A new member can get the name of one that was removed.
    this.admins.get(name)?.close();
    this.admins.set(name, admin);
    this.watchLeaders(admin);
    for (const connections of Object.values(this.connections))
      connections.get('any')?.core.addAddress(clientAddress);
  }

  /** Returns a client with a new `Process` in the history, for calls that the caller makes outside the pacing. */
  async openClient(route: Route, primitive: string): Promise<WorkloadClient> {
    return this.newClient(await this.connection('workers', route), primitive);
  }

  /** Records the start and end of a fault. Each is written only once, so a mark may safely be repeated. */
  markFault({ id, description, isMild, beganMsAgo, endedMsAgo }: FaultMark): void {
    const mark = (edge: 'enter' | 'exit', msAgo: number): void => {
      if (this.marked.has(`${edge} ${id}`)) return;
      this.marked.add(`${edge} ${id}`);
      const timeMs = Math.max(0, Math.round(this.recorder.timeMs - msAgo));
      const common = { type: 'function', timeMs, process: 'controller', function: edge } as const;
      this.recorder.write({ ...common, value: [description], fault: id, mild: isMild });
    };
    mark('enter', beganMsAgo);
    if (endedMsAgo !== null) mark('exit', endedMsAgo);
  }

  /**
   * Waits for recovery, makes the final calls, compares the replicas and ends the history. Call it once the last fault
   * has ended. `doubts` are the caller's reasons why the run must not pass.
   */
  async finish(doubts: readonly string[]): Promise<void> {
    const healedAtMs = this.recorder.timeMs;
    const isOverdue = (): boolean => this.recorder.timeMs > healedAtMs + this.options.recoveryWithinMs;
    const isWaitOver = (): boolean => this.hasRecoveredSince(healedAtMs) || isOverdue();
    await repeatUntil(isWaitOver, this.runEnd.signal).catch(() => undefined);
    await this.endCalls();
    if (this.stopping) return this.stopping;
    const { primitives } = this.options;
    const unread = await Promise.all(primitives.map((primitive) => this.makeFinalCalls(primitive)));
    await this.compareReplicas();
    await this.stop([...doubts, ...unread.flat()]);
  }

  /** Ends the history without the final calls. */
  stop(doubts: readonly string[]): Promise<void> {
    return (this.stopping ??= this.close(doubts));
  }

  private async close(doubts: readonly string[]): Promise<void> {
    this.runEnd.abort();
    await this.endCalls();
    try {
      await this.recorder.close([...doubts], this.replicas);
    } finally {
      for (const admin of this.admins.values()) admin.close();
      // A comparison of replicas that is still under way must not connect again.
      this.admins.clear();
      await Promise.all([...this.connections.observers.values()].map(({ atomix }) => atomix.close()));
    }
  }

  private async prepare(): Promise<void> {
    const { primitives, probes } = this.options;
    for (const { name, workload, workers, watchers } of primitives) {
      for (const route of workers) {
        const step = await workload.setUpClient(await this.openClient(route, name));
        this.workers.push({ primitive: name, step });
      }
      for (const route of watchers) {
        const connection = await this.connection('observers', route);
        await workload.watch?.(() => this.newClient(connection, name));
      }
    }
    const { atomix } = await this.connection('observers', 'any');
    const counters = await Promise.all(probes.map((name) => atomix.counter(name)));
    this.hasRecoveredSince = startProbes(counters, this.recorder, this.runEnd.signal);
    for (const admin of this.admins.values()) this.watchLeaders(admin);
  }

  private async endCalls(): Promise<void> {
    this.callsEnd.abort();
    await this.pacing;
    await Promise.all([...this.connections.workers.values()].map(({ atomix }) => atomix.close()));
  }

  /** Returns a reason why the run must not pass if the calls did not end in time, and otherwise nothing. */
  private async makeFinalCalls({ name, workload }: PrimitiveUnderTest): Promise<string[]> {
    const connection = await this.connection('observers', 'any');
    // Node.js 20 can garbage-collect an `AbortSignal.timeout` that only `AbortSignal.any` refers to, so use a timer.
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), finalCallsTimeoutMs);
    const signal = AbortSignal.any([this.runEnd.signal, deadline.signal]);
    // Opening a handle is not a recorded call, and throws while the cluster is unavailable. So errors are retried.
    const attempt = async (): Promise<boolean> => {
      await workload.makeFinalCalls(() => this.newClient(connection, name), signal);
      return true;
    };
    try {
      await repeatUntil(() => attempt().catch(() => false), signal);
      return [];
    } catch {
      return [`The last reads and events of ${name} did not come in ${formatDuration(finalCallsTimeoutMs)}.`];
    } finally {
      clearTimeout(timer);
    }
  }

  /** Compares the replicas. A replica that differed during the run counts, even if it has been rebuilt since. */
  private async compareReplicas(): Promise<void> {
    const options = {
      clock: systemClock,
      timeoutMs: verifyTimeoutMs,
      sinceEpochMs: this.startedAtWallClockMs,
    };
    const { signal } = this.runEnd;
    if (signal.aborted) return;
    const stopped = once(signal, 'abort').then(() => undefined);
    this.replicas = await Promise.race([verifyReplicas(this.admins, options), stopped]);
  }

  private newClient(connection: Connection, primitive: string): WorkloadClient {
    return {
      atomix: connection.atomix,
      process: this.recorder.newProcess(primitive),
      random: new Random(this.random.seed()),
      sessionExpiryCount: () => connection.sessionExpiryCount,
    };
  }

  /** A connection that is pinned to one node keeps asking that node when it is cut off, which exposes stale reads. */
  private async connection(purpose: 'workers' | 'observers', route: Route): Promise<Connection> {
    const known = this.connections[purpose].get(route);
    if (known) return known;
    const { members, clientTls } = this.options;
    const reached = members.filter((_, position) => route === 'any' || route === position);
    const options: ConnectOptions = {
      address: reached.map(({ clientAddress }) => clientAddress),
      tls: clientTls ?? false,
      // Behind a port-forward or a published port, the addresses that the nodes advertise are unreachable.
      discoverNodes:
        route === 'any' && reached.every((member) => member.adminAddress === member.advertisedAddress),
      timeoutMs: callTimeoutMs,
      sessionTimeoutMs,
      onSessionExpired: () => connection.sessionExpiryCount++,
    };
    // A pod that starts just after its experiment was deleted must not create the primitives again.
    const core = await connectCore({ ...options, createsNothing: true });
    const connection: Connection = { core, atomix: new Atomix(core), sessionExpiryCount: 0 };
    this.connections[purpose].set(route, connection);
    return connection;
  }
}
