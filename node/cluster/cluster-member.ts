import assert from 'node:assert';
import { type Cancel, nothing, randomId, sleep } from '../../base/clock.js';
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
} from '../../protocol/messages.js';
import { placePartition } from '../../protocol/placement.js';
import { FlowHosting } from '../flows/flow-hosting.js';
import { openReplica } from '../partition/open-replica.js';
import type { Respond } from '../partition/polls.js';
import type { Replica } from '../partition/replica.js';
import type { ReplicaOptions } from '../partition/replica-options.js';
import { ResultBudget } from '../partition/session-table.js';
import { ReadCursors } from '../primitives/read-cursors.js';
import { Forwarder } from './forwarder.js';
import type { Host } from './host.js';
import { partitionStatus } from './partition-status.js';
import { Peers } from './peers.js';

const drainMsMax = 5_000;

/** A node that is in a cluster: a replica for each partition, and the routes to the other nodes. */
export class ClusterMember {
  readonly id: string;
  readonly bootstrap: BootstrapRecord;
  /** Those of partitions that are placed elsewhere are empty and idle. */
  readonly replicas: Replica[] = [];
  readonly flows: FlowHosting;
  /** As of the last tick. */
  storedBytes = 0;
  private isAnyFull = false;
  private readonly incarnation: string;
  private hasCaughtUp = false;
  private draining = false;
  private cancelTick: Cancel = nothing;
  private readonly resultBudget = new ResultBudget();
  private readonly cursors = new ReadCursors();
  private readonly peers: Peers;
  private readonly forwarder: Forwarder;
  private readonly host: Host;

  private constructor(host: Host, id: string, bootstrap: BootstrapRecord) {
    this.host = host;
    this.id = id;
    this.bootstrap = bootstrap;
    this.peers = new Peers({
      id,
      host,
      bootstrap,
      replicas: this.replicas,
      ownState: () => ({
        isDraining: this.draining,
        isFull: this.isFull,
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
      hears: (nodeId) => this.hears(nodeId),
      isFull: () => this.isAnyFull,
      tables: () => this.peers.hostedTables(),
      handle: (request, respond) => this.handle(request, respond),
      send: (nodeId, partition, value) => this.peers.send(nodeId, partition, { $case: 'flows', value }),
    });
  }

  /** Nothing is sent until every partition's files have passed their checks. */
  static async open(host: Host, id: string, bootstrap: BootstrapRecord): Promise<ClusterMember> {
    const member = new ClusterMember(host, id, bootstrap);
    try {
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

  /** Stays true through later trouble: taking every node out of the Service would help nobody. */
  get isReady(): boolean {
    return this.hasCaughtUp && !this.draining;
  }

  hears(nodeId: string): boolean {
    return this.peers.hears(nodeId);
  }

  partitionStatuses(): PartitionStatus[] {
    return this.replicas.map((replica) =>
      partitionStatus(replica, this.leaderOf(replica.partition) !== null),
    );
  }

  handle(request: Request, respond: Respond): void {
    const { partition, body } = request;
    if (body?.$case === 'describeCluster')
      return respond(reply({ $case: 'cluster', value: this.describe() }));
    if (body?.$case === 'flows') {
      const [masterId] =
        this.peers.directory.gossip().find(([, { incarnation }]) => incarnation === body.value.incarnation) ??
        [];
      return masterId
        ? this.forwarder.forward(masterId, request, respond)
        : this.handleHere(request, respond);
    }
    const leaderId = partition < this.replicas.length ? this.leaderOf(partition) : this.id;
    if (leaderId === this.id) return this.handleHere(request, respond);
    if (leaderId !== null) return this.forwarder.forward(leaderId, request, respond);
    const problem = `${this.host.name} knows no leader of partition ${partition}`;
    respond(
      refusal(failed('Unavailable', `${problem}. A majority of its members must be running and connected.`)),
    );
  }

  receive({ fromId, fromAddress, toId, partition, body }: Envelope): void {
    if (body === undefined || fromId === this.id) return;
    // A message for an earlier holder of this address, whose promises this node has not made.
    if (toId !== this.id && body.$case !== 'gossip') return;
    this.peers.directory.heard(fromId, fromAddress, body.$case === 'gossip' ? body.value : null);
    switch (body.$case) {
      case 'gossip':
        return this.peers.receiveGossip(fromId, body.value);
      case 'response':
        return this.forwarder.receive(fromId, body.value);
      case 'flows':
        return this.flows.receive(fromId, partition, body.value);
      case 'request':
        return this.handleHere(body.value, (answer) => {
          const isRightNode = answer.body.$case === 'flowAnswers' || this.replicas[partition]?.leading;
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

  suspect(nodeId: string): void {
    for (const { raft } of this.replicas) raft.suspect(nodeId);
  }

  /** Hands over its devices and each partition that it leads, where another node can take them. */
  async drain(): Promise<void> {
    const { clock, tuning } = this.host;
    this.draining = true;
    await this.flows.drain();
    for (const replica of this.replicas) replica.draining = true;
    const deadlineMs = clock.nowMs() + drainMsMax;
    const led = this.replicas.filter((replica) => replica.leading).map((replica) => replica.raft);
    // A node that has just stepped down still owes its successor a vote.
    const isBusy = ({ leading, raft }: Replica): boolean =>
      leading ? leading.membershipReconciler.hasSuccessor : led.includes(raft) && raft.leaderId === null;
    while (this.replicas.some(isBusy) && clock.nowMs() < deadlineMs) await sleep(clock, tuning.tickMs);
  }

  async close(): Promise<void> {
    await this.flows.close();
    this.cancelTick();
    this.forwarder.expire(() => false);
    await Promise.all(this.replicas.map((replica) => replica.close()));
  }

  private describe(): ClusterDescription {
    const others = this.nodeList.nodes.flatMap(
      ({ id }) => this.peers.directory.gossipFor(id)?.clientAddress ?? [],
    );
    const addresses = [this.host.clientAddress, ...others];
    return { clusterId: this.bootstrap.clusterId, partitionCount: this.replicas.length, addresses };
  }

  private handleHere({ partition, body }: Request, respond: Respond): void {
    if (body?.$case === 'flows') {
      if (body.value.incarnation === this.incarnation) return this.flows.serve(body.value, respond);
      return respond(refusal(failed('Unavailable', `${this.host.name} cannot reach the device's master.`)));
    }
    const replica = this.replicas[partition];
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
    this.forwarder.expire((to, partition) =>
      partition === null ? this.hears(to) : this.leaderOf(partition) === to,
    );
    this.weigh();
    this.hasCaughtUp ||= this.replicas.every((replica) => this.isServing(replica));
    this.peers.tick();
  }

  /** Puts every partition under the node's limits on memory. A snapshot may have replaced a state since the last time. */
  private shareBudgets(): void {
    const nowMs = this.host.clock.nowMs();
    const sessionTables = this.replicas.map(({ state }) => state.sessions);
    this.resultBudget.tick(sessionTables, nowMs);
    for (const { state } of this.replicas) state.primitives.cursors = this.cursors;
    this.cursors.tick(nowMs);
  }

  private get isFull(): boolean {
    const { quotaBytes } = this.host;
    // A cluster can be a little past its quota, and its backup must fit one of the same size.
    const isRestoring =
      this.replicas.some(({ state }) => state.restore.isUnderWay) ||
      this.flows.hosts.some((host) => host.isRestoring);
    return this.storedBytes >= quotaBytes + (isRestoring ? limits.partitionBytesUncommitted : 0);
  }

  private weigh(): void {
    this.storedBytes = this.replicas.reduce(
      (sum, { state }) => sum + state.primitives.bytes,
      this.flows.bytes,
    );
    this.isAnyFull = this.isFull || this.peers.directory.gossip().some(([, { isFull }]) => isFull);
  }

  private isServing({ partition, raft, state }: Replica): boolean {
    if (this.leaderOf(partition) === null || !this.nodeList.nodes.some((node) => node.id === this.id))
      return false;
    if (!this.placement(partition).some((node) => node.id === this.id)) return true;
    const isVoter = raft.role === 'leader' || raft.role === 'follower';
    return isVoter && raft.caughtUp && raft.log.termAt(state.appliedIndex) === raft.term;
  }

  private leaderOf(partition: number): string | null {
    const raft = this.replicas[partition]?.raft;
    if (raft?.leaderId) return raft.leaderId;
    // A member that has stopped hearing its leader trusts no gossip from before that.
    const isMember = raft?.role === 'follower' || raft?.role === 'candidate';
    return isMember ? null : this.peers.directory.leaderOf(partition);
  }

  private placement(partition: number): NodeInfo[] {
    return placePartition(this.nodeList, partition, this.bootstrap.memberships.length);
  }

  private replicaOptions(partition: number): ReplicaOptions {
    const { disk, clock, tuning, log, observer } = this.host;
    const membership = this.bootstrap.memberships[partition];
    assert(membership && this.bootstrap.founders, 'the bootstrap is incomplete');
    return {
      id: this.id,
      partition,
      founding: { membership, nodeList: this.bootstrap.founders },
      cluster: {
        wanted: () => ({ ...this.nodeList, nodes: this.placement(partition) }),
        canLead: (id) => this.peers.directory.gossipFor(id)?.canLead ?? false,
        isFull: () => this.isAnyFull,
      },
      send: (to, body) => this.peers.send(to, partition, body),
      disk,
      clock,
      tuning,
      log,
      observer,
    };
  }
}
