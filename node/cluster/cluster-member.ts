import assert from 'node:assert';
import { type Cancel, noop, randomId, sleep } from '../../base/clock.js';
import { unknownOperation } from '../../protocol/checks.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type BootstrapRecord,
  type ClusterDescription,
  type Envelope,
  type NodeInfo,
  type NodeList,
  type PartitionStatus,
  refusal,
  reply,
  type Request,
  type RequestBody,
} from '../../protocol/messages.js';
import { placePartition } from '../../protocol/placement.js';
import { AccessGuard } from '../access/access-guard.js';
import { AccessStore } from '../access/access-store.js';
import { FlowHosting } from '../flows/flow-hosting.js';
import type { TableRef } from '../flows/flow-node.js';
import { openReplica } from '../partition/open-replica.js';
import type { Respond } from '../partition/polls.js';
import type { Replica } from '../partition/replica.js';
import type { ReplicaOptions } from '../partition/replica-options.js';
import { ResultBudget } from '../partition/session-table.js';
import { ReadCursors } from '../primitives/read-cursors.js';
import { Forwarder } from './forwarder.js';
import type { Host } from './host.js';
import { divergenceOf, partitionStatus } from './partition-status.js';
import { Peers } from './peers.js';
import { isFitToServe } from './readiness.js';

const drainMsMax = 5_000;
/** A leader without a successor stops once its clients have been quiet for this long, or else after `lingerMsMax`. */
const quietMs = 150;
const lingerMsMax = 500;

/**
 * A node that has joined a cluster. It owns a replica of each partition, and routes requests and peer messages. `host`
 * supplies the node's configuration and I/O, whereas `flows.hosts` run its flow tables.
 */
export class ClusterMember {
  readonly id: string;
  readonly bootstrap: BootstrapRecord;
  /** Indexed by partition. If a partition is not placed on this node, its replica here is empty and idle. */
  readonly replicas: Replica[] = [];
  readonly flows: FlowHosting;
  readonly access: AccessStore;
  readonly guard: AccessGuard;
  /** The bytes that count against this node's quota, as of the last tick. */
  storedBytes = 0;
  private isAnyNodeFull = false;
  private readonly incarnation: string;
  private hasCaughtUp = false;
  private isDraining = false;
  /**
   * When the node became impaired, or null while it is not. A node is impaired if, in any partition, `isServing` is
   * false, writes do not reach the disk, or the replica has diverged from the others.
   */
  private impairedSinceMs: number | null = -Infinity;
  private lastRequestAtMs = -Infinity;
  private cancelTick: Cancel = noop;
  private readonly resultBudget = new ResultBudget();
  private readonly cursors = new ReadCursors();
  private readonly peers: Peers;
  private readonly forwarder: Forwarder;
  private readonly host: Host;

  private constructor(host: Host, id: string, bootstrap: BootstrapRecord) {
    this.host = host;
    this.id = id;
    this.bootstrap = bootstrap;
    this.access = new AccessStore(host);
    const flowTables = (): TableRef[] => this.peers.hostedTables();
    this.guard = new AccessGuard({ host, store: this.access, replicas: this.replicas, flowTables });
    this.peers = new Peers({
      id,
      host,
      bootstrap,
      replicas: this.replicas,
      access: this.access,
      ownState: () => ({
        isDraining: this.isDraining,
        isFull: this.isFull,
        isImpaired: this.impairedSinceMs !== null,
        incarnation: this.flows.incarnation,
      }),
    });
    this.forwarder = new Forwarder(host.clock, (to, value) =>
      this.peers.send(to, value.partition, { $case: 'request', value }),
    );
    this.incarnation = randomId(host.clock);
    this.flows = new FlowHosting({
      id,
      host,
      incarnation: this.incarnation,
      nodeList: () => this.nodeList,
      isReachable: (nodeId) => this.isReachable(nodeId),
      isFull: () => this.isAnyNodeFull,
      tables: flowTables,
      handle: (request, respond) => this.handle(request, respond),
      send: (nodeId, partition, value) => this.peers.send(nodeId, partition, { $case: 'flows', value }),
    });
  }

  /** Opens every replica. The member sends nothing until the files of all partitions have passed their checks. */
  static async open(host: Host, id: string, bootstrap: BootstrapRecord): Promise<ClusterMember> {
    const member = new ClusterMember(host, id, bootstrap);
    try {
      await member.access.load();
      for (const partition of bootstrap.memberships.keys()) {
        member.replicas.push(await openReplica(member.replicaOptions(partition)));
        member.shareBudgets();
      }
      await member.flows.start();
    } catch (error) {
      await member.close();
      throw error;
    }
    member.tick();
    return member;
  }

  get nodeList(): NodeList {
    return this.peers.nodeList;
  }

  /** True from when the node first catches up until it drains, whatever fails in between. */
  get isStarted(): boolean {
    return this.hasCaughtUp && !this.isDraining;
  }

  /** What the readiness probe answers. */
  get isReady(): boolean {
    const nowMs = this.host.clock.nowMs();
    const health = {
      impairedForMs: nowMs - (this.impairedSinceMs ?? nowMs),
      knowsAnyLeader: this.replicas.some(({ partition }) => this.leaderOf(partition) !== null),
      hasSoundPeer: this.peers.directory.recentGossip().some(([, { isImpaired }]) => !isImpaired),
    };
    return this.isStarted && isFitToServe(health);
  }

  isReachable(nodeId: string): boolean {
    return this.peers.isReachable(nodeId);
  }

  partitionStatuses(): PartitionStatus[] {
    return this.replicas.map((replica) =>
      partitionStatus(replica, this.leaderOf(replica.partition) !== null),
    );
  }

  /** Serves a client's request here, or forwards it to the partition's leader or the device's master. */
  handle(request: Request, respond: Respond): void {
    const { partition, body, clientUid } = request;
    this.lastRequestAtMs = this.host.clock.nowMs();
    if (body?.$case === 'describeCluster')
      return respond(reply({ $case: 'cluster', value: this.describe() }));
    // A client takes a refused `describeCluster` for a node that is down, so only its other requests are denied.
    const denial = this.guard.denialOf(clientUid);
    if (denial) return respond(refusal(denial));
    if (body?.$case === 'flows' && clientUid !== undefined) {
      // Rights to a flow table are checked here, before the request is forwarded, as every node knows the tables'
      // names. A refusal from here can promise that nothing happened. A forwarded request may be duplicated, so a
      // refusal from the device's master could not.
      return this.guard.handle({ partition, body, clientUid }, respond, (_, onReply) =>
        this.handle({ ...request, clientUid: undefined }, onReply),
      );
    }
    if (body?.$case === 'flows') {
      // The request names the master by its incarnation, which is one run of a node's process.
      const [masterId] =
        this.peers.directory
          .recentGossip()
          .find(([, { incarnation }]) => incarnation === body.value.incarnation) ?? [];
      return masterId
        ? this.forwarder.forward(masterId, request, respond)
        : this.handleLocally(request, respond);
    }
    // A request for a partition that does not exist is handled here, where it is refused.
    const leaderId = partition < this.replicas.length ? this.leaderOf(partition) : this.id;
    if (leaderId === this.id) return this.handleLocally(request, respond);
    if (leaderId !== null) return this.forwarder.forward(leaderId, request, respond);
    const problem = `${this.host.name} knows no leader of partition ${partition}`;
    respond(
      refusal(failed('Unavailable', `${problem}. A majority of its members must be running and connected.`)),
    );
  }

  receive({ fromId, fromAddress, toId, partition, body }: Envelope): void {
    if (body === undefined || fromId === this.id) return;
    // Drop a message meant for an earlier node at this address. This node has none of that node's votes or entries.
    if (toId !== this.id && body.$case !== 'gossip') return;
    this.peers.directory.recordMessage(fromId, fromAddress, body.$case === 'gossip' ? body.value : null);
    switch (body.$case) {
      case 'gossip':
        return this.peers.receiveGossip(fromId, body.value);
      case 'response':
        return this.forwarder.receive(fromId, body.value);
      case 'flows':
        return this.flows.receive(fromId, partition, body.value);
      case 'request':
        return this.handleLocally(body.value, (answer) => {
          // The leader or the master adds its address, so that the client can send its next request there directly.
          const isRightNode =
            answer.body.$case === 'flowAnswers' || this.replicas[partition]?.leaderComponents;
          const leaderAddress = isRightNode ? this.host.clientAddress : '';
          this.peers.send(fromId, partition, {
            $case: 'response',
            value: { ...answer, id: body.value.id, leaderAddress },
          });
        });
      default:
        return this.replicas[partition]?.receive(fromId, body);
    }
  }

  reportUnreachable(nodeId: string): void {
    for (const { raft } of this.replicas) raft.reportUnreachable(nodeId);
  }

  /** Transfers this node's devices and the partitions that it leads to other nodes, where a successor is available. */
  async drain(): Promise<void> {
    const { clock, tuning } = this.host;
    this.isDraining = true;
    await this.flows.drain();
    for (const replica of this.replicas) replica.isDraining = true;
    const deadlineMs = clock.nowMs() + drainMsMax;
    const led = this.replicas.filter((replica) => replica.leaderComponents).map((replica) => replica.raft);
    // After stepping down, the node stays until it knows the new leader, because the successor may need its vote.
    const isBusy = ({ leaderComponents, raft }: Replica): boolean =>
      leaderComponents
        ? leaderComponents.membershipReconciler.hasSuccessor
        : led.includes(raft) && raft.leaderId === null;
    while (this.replicas.some(isBusy) && clock.nowMs() < deadlineMs) await sleep(clock, tuning.tickMs);
    // If this node still leads a partition, no other node has taken that partition over. The node then keeps serving
    // until its clients go quiet, so that a call which takes several requests has a moment to finish.
    const lingerUntilMs = clock.nowMs() + lingerMsMax;
    const isServing = (): boolean =>
      this.replicas.some((replica) => replica.leaderComponents) &&
      clock.nowMs() - this.lastRequestAtMs < quietMs;
    while (isServing() && clock.nowMs() < lingerUntilMs) await sleep(clock, tuning.tickMs);
  }

  async close(): Promise<void> {
    await this.flows.close();
    this.cancelTick();
    await this.access.close();
    // Fails every forwarded request that is still waiting for its reply.
    this.forwarder.expire(() => false);
    await Promise.all(this.replicas.map((replica) => replica.close()));
  }

  private describe(): ClusterDescription {
    const others = this.nodeList.nodes.flatMap(
      ({ id }) => this.peers.directory.gossipFor(id)?.clientAddress ?? [],
    );
    const addresses = [this.host.clientAddress, ...others];
    const { declaredOnly } = this.nodeList;
    return {
      clusterId: this.bootstrap.clusterId,
      partitionCount: this.replicas.length,
      addresses,
      declaredOnly,
    };
  }

  private handleLocally({ partition, body, clientUid }: Request, respond: Respond): void {
    if (clientUid === undefined || body === undefined) return this.serve(partition, body, respond);
    this.guard.handle({ partition, body, clientUid }, respond, (allowed, onReply) =>
      this.serve(partition, allowed, onReply),
    );
  }

  private serve(partition: number, body: RequestBody | undefined, respond: Respond): void {
    if (body?.$case === 'flows') {
      if (body.value.incarnation === this.incarnation) return this.flows.serve(body.value, respond);
      return respond(refusal(failed('Unavailable', `${this.host.name} cannot reach the device's master.`)));
    }
    const replica = this.replicas[partition];
    // Only partition 0 keeps the node list.
    if (replica === undefined || (body?.$case === 'setNodes' && partition !== 0)) {
      return respond(refusal(failed('InvalidArgument', `the request cannot be for partition ${partition}.`)));
    }
    if (body === undefined) return respond(refusal(failed('Unsupported', unknownOperation().message)));
    replica.handle(body, respond);
  }

  private tick(): void {
    this.cancelTick = this.host.clock.after(this.host.tuning.tickMs, () => this.tick());
    this.peers.adoptNodeList(this.replicas[0]?.state.nodeList);
    this.shareBudgets();
    for (const replica of this.replicas) replica.tick();
    // A null partition marks a request that was forwarded to a device's master, and not to a partition's leader.
    this.forwarder.expire((to, partition) =>
      partition === null ? this.isReachable(to) : this.leaderOf(partition) === to,
    );
    this.updateQuotaUsage();
    this.updateHealth();
    this.peers.tick();
  }

  /** Attaches every partition to the node-wide memory limits. Runs each tick, as a snapshot may replace a state. */
  private shareBudgets(): void {
    const nowMs = this.host.clock.nowMs();
    const sessionTables = this.replicas.map(({ state }) => state.sessions);
    this.resultBudget.tick(sessionTables, nowMs);
    for (const { state } of this.replicas) state.primitives.cursors = this.cursors;
    this.cursors.tick(nowMs);
  }

  private get isFull(): boolean {
    const { quotaBytes } = this.host;
    // A cluster can exceed its quota slightly, and so can its backup. The limit is therefore raised during a restore,
    // so that the backup fits into a cluster with the same quota.
    const isRestoring =
      this.replicas.some(({ state: { restore } }) => restore.isInProgress && !restore.isAwaitingBackup) ||
      this.flows.hosts.some((host) => host.isRestoring);
    return this.storedBytes >= quotaBytes + (isRestoring ? limits.partitionBytesUncommitted : 0);
  }

  private updateQuotaUsage(): void {
    this.storedBytes = this.replicas.reduce(
      (sum, { state }) => sum + state.primitives.bytes,
      this.flows.bytes,
    );
    this.isAnyNodeFull = this.isFull || this.peers.directory.recentGossip().some(([, { isFull }]) => isFull);
  }

  private updateHealth(): void {
    const isServingAll = this.replicas.every((replica) => this.isServing(replica));
    this.hasCaughtUp ||= isServingAll;
    const isSound =
      isServingAll &&
      this.replicas.every((replica) => replica.store.problem === null && divergenceOf(replica) === null);
    this.impairedSinceMs = isSound ? null : (this.impairedSinceMs ?? this.host.clock.nowMs());
  }

  /** Whether the partition has a leader, and this node's replica is an up-to-date voter if it is meant to be one. */
  private isServing({ partition, raft, state }: Replica): boolean {
    if (this.leaderOf(partition) === null || !this.nodeList.nodes.some((node) => node.id === this.id))
      return false;
    if (!this.placement(partition).some((node) => node.id === this.id)) return true;
    const isVoter = raft.role === 'leader' || raft.role === 'follower';
    return isVoter && raft.isCaughtUp && raft.log.termAt(state.appliedIndex) === raft.term;
  }

  private leaderOf(partition: number): string | null {
    const raft = this.replicas[partition]?.raft;
    if (raft?.leaderId) return raft.leaderId;
    // A voter that has lost contact with its leader ignores gossip, which may predate the loss.
    const isMember = raft?.role === 'follower' || raft?.role === 'candidate';
    return isMember ? null : this.peers.directory.leaderOf(partition);
  }

  private placement(partition: number): NodeInfo[] {
    return placePartition(this.nodeList, partition, this.bootstrap.memberships.length);
  }

  private replicaOptions(partition: number): ReplicaOptions {
    const { disk, clock, tuning, logger, observer } = this.host;
    const membership = this.bootstrap.memberships[partition];
    assert(membership && this.bootstrap.founders, 'the bootstrap is incomplete');
    return {
      id: this.id,
      partition,
      initial: { membership, nodeList: this.bootstrap.founders, awaitsRestore: this.bootstrap.awaitsRestore },
      cluster: {
        wanted: () => ({ ...this.nodeList, nodes: this.placement(partition) }),
        canLead: (id) => this.peers.directory.gossipFor(id)?.canLead ?? false,
        isFull: () => this.isAnyNodeFull,
        protocolVersion: () => this.peers.commonProtocolVersion(),
      },
      send: (to, body) => this.peers.send(to, partition, body),
      disk,
      clock,
      tuning,
      logger,
      observer,
    };
  }
}
