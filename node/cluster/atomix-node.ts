import { randomId } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { checkInteger, invalid } from '../../protocol/checks.js';
import { AtomixError, failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type AccessList,
  type BootstrapRecord,
  type Envelope,
  type Founding,
  NodeState,
  type NodeStatus,
  protocolVersion,
  type RecoverRequest,
  refusal,
  type Request,
  type ResetRequest,
  type SalvageRequest,
  type VerifyReply,
  type VerifyRequest,
} from '../../protocol/messages.js';
import { placePartition } from '../../protocol/placement.js';
import { checkNodeList } from '../partition/admission.js';
import type { Respond } from '../partition/polls.js';
import { unknownIndex } from '../raft/hard-state.js';
import {
  discardMember,
  clearDamageRecord,
  joinCluster,
  openIdentity,
  recordDamage,
  setMemberAside,
} from '../storage/data-folder.js';
import { DamageError } from '../storage/format.js';
import { emptyDamagedPartition, findIntactPartitions } from '../storage/salvage.js';
import { makeRoomIfFull } from '../storage/set-aside.js';
import { ClusterMember } from './cluster-member.js';
import type { Host } from './host.js';

const foreignWarningEveryMs = 60_000;

/**
 * The lifecycle of one node. A node starts blank, with only an id. It becomes a member when it is asked to bootstrap a
 * cluster, or when it receives gossip from a cluster that lists its id. A node with damaged files only reports the
 * damage, until it is reset or salvaged. `host` supplies the node's configuration and I/O.
 */
export class AtomixNode {
  member: ClusterMember | null = null;
  private id = '';
  /** Empty until the node is in a cluster. */
  private clusterId = '';
  private joinedAtGeneration = 0;
  /** What is wrong with the node's files, or null if they are intact. */
  private damage: string | null = null;
  private damageId = '';
  private partitionCount = 0;
  /** While the node is damaged, the partitions that `salvage` would keep. */
  private intactPartitions: number[] = [];
  /** The join or reset in progress, if any. Both change the node's files, so they must not overlap. */
  private transition: Promise<void> | null = null;
  private isStopped = false;
  private warnedAtMs = -Infinity;
  private readonly host: Host;

  private constructor(host: Host) {
    this.host = host;
  }

  static async start(host: Host): Promise<AtomixNode> {
    const node = new AtomixNode(host);
    await node.load();
    return node;
  }

  status(): NodeStatus {
    const { member, host } = this;
    // An administrator's approval of a recovery is valid only for one `damageId`. A salvaged node therefore goes on
    // reporting that id while a replica that the salvage emptied is still empty, so that the approval stays valid.
    const emptied = member?.replicas.find(
      ({ raft }) => raft.hardState.voteFloor.index === unknownIndex && raft.log.last.index === 0,
    );
    const healthyState = this.clusterId === '' ? NodeState.BLANK : NodeState.MEMBER;
    return {
      id: this.id,
      name: host.name,
      peerAddress: host.peerAddress,
      clientAddress: host.clientAddress,
      state: this.damage === null ? healthyState : NodeState.DAMAGED,
      problem: this.damage ?? '',
      damageId: emptied?.raft.hardState.damageId ?? this.damageId,
      intactPartitions: this.intactPartitions,
      clusterId: this.clusterId,
      nodeList: member?.nodeList,
      partitions: member?.partitionStatuses() ?? [],
      ready: member?.isStarted ?? false,
      flowsPending: member?.flows.pendingCount ?? 0,
      storedBytes: member?.storedBytes ?? 0,
      quotaBytes: host.quotaBytes,
      accessList: member ? { ...member.access.list, clients: [] } : undefined,
      protocolVersion,
    };
  }

  handle(request: Request, respond: Respond): void {
    if (this.member) return this.member.handle(request, respond);
    const reason = this.damage === null ? 'is not in a cluster' : `serves nothing, because ${this.damage}`;
    respond(refusal(failed('Unavailable', `${this.host.name} ${reason}.`)));
  }

  receive(envelope: Envelope): void {
    if (this.clusterId !== '' && envelope.clusterId !== this.clusterId)
      return this.rejectForeignMessage(envelope);
    if (this.member) return this.member.receive(envelope);
    if (envelope.body?.$case !== 'gossip' || !this.isBlank) return;
    const { bootstrap, nodeList } = envelope.body.value;
    if (!bootstrap?.founders || !nodeList?.nodes.some((node) => node.id === this.id)) return;
    // If the join fails, the next gossip message triggers another attempt.
    this.join(bootstrap, nodeList.generation).catch((error: unknown) =>
      this.host.logger.error({ error: messageOf(error) }, 'cannot join the cluster'),
    );
  }

  async found(founding: Founding): Promise<void> {
    const bootstrap = bootstrapRecordOf(founding);
    if (this.clusterId === bootstrap.clusterId) return;
    if (!this.isBlank)
      throw new AtomixError('Conflict', `${this.host.name} is not blank, so it cannot found a cluster.`);
    if (!bootstrap.founders?.nodes.some((node) => node.id === this.id)) {
      throw new AtomixError(
        'Conflict',
        `${this.host.name} has the id ${this.id}, which is not among the founders.`,
      );
    }
    await this.join(bootstrap, bootstrap.founders.generation);
  }

  /** Discards the node's data and identity, so that the node can join again as a new member. */
  async reset({ nodeId, generation }: ResetRequest): Promise<void> {
    // The caller's node list must be at least as new as any that this node knows. A list from before the node joined
    // also lacks the node, and must not be mistaken for its removal.
    const knownGeneration = this.member
      ? Math.max(this.joinedAtGeneration, this.member.nodeList.generation)
      : 0;
    if (nodeId !== this.id || knownGeneration > generation || this.transition || this.isStopped) {
      throw this.staleStatusError();
    }
    this.host.logger.warn({ id: this.id }, 'discarding all data, to join as a new member');
    const discard = this.damage === null ? discardMember : setMemberAside;
    await this.runTransition(async () => {
      this.intactPartitions = [];
      await this.closeMember();
      // Until the load succeeds the files are in an unknown state. Marking the node damaged allows only another reset.
      this.damage ??= 'a reset did not finish';
      await discard(this.host.disk);
      await this.load();
    });
  }

  /** Empties only the damaged partitions, so that the node can serve its other partitions again. */
  async salvage({ damageId }: SalvageRequest): Promise<void> {
    const { intactPartitions: kept, host } = this;
    if (damageId !== this.damageId || kept.length === 0 || this.transition || this.isStopped)
      throw this.staleStatusError();
    // If this attempt fails, the node no longer offers salvage, so that a failing disk cannot hold up a recovery.
    this.intactPartitions = [];
    host.logger.warn({ kept }, 'setting the damaged partitions aside, and keeping the others');
    await this.runTransition(async () => {
      for (let partition = 0; partition < this.partitionCount; partition++) {
        if (!kept.includes(partition)) await emptyDamagedPartition(host.disk, partition, damageId);
      }
      await this.load();
    });
  }

  /**
   * Carries out this node's part in a recovery that a person has approved. With `digestHash`, the replicas' states
   * differ and this replica's state is kept. Otherwise the partition has lost its quorum: the chosen replica becomes
   * the only voter, and every other replica discards its copy.
   */
  recover({ partition, nodeId, lastIndex, lastTerm, isChosen, digestHash }: RecoverRequest): void {
    const { id, member, host } = this;
    const replica = member?.replicas[partition];
    if (digestHash !== '') {
      if (nodeId !== id || !replica?.approveState(digestHash)) throw this.staleStatusError();
      return host.logger.warn(
        { partition },
        "this replica's state is approved, and the replicas that differ will be rebuilt",
      );
    }
    const isAsObserved =
      nodeId === id && replica?.raft.log.last.index === lastIndex && replica.raft.log.last.term === lastTerm;
    if (!member || !isAsObserved || replica.raft.leaderId !== null || this.isStopped)
      throw this.staleStatusError();
    if (isChosen)
      return replica.forceNewCluster({ id, name: host.name, peerAddress: host.peerAddress }, member.nodeList);
    host.logger.warn(
      { partition },
      'discarding this replica, as the partition is recovered from another node',
    );
    replica.discard({ shouldSetAside: true });
  }

  /** Asks every replica to take a digest of its state. Only the partition's leader accepts this request. */
  verify({ partition }: VerifyRequest): VerifyReply {
    const index = this.member?.replicas[partition]?.requestDigest() ?? null;
    if (index !== null) return { index };
    throw new AtomixError('Unavailable', `${this.host.name} does not lead partition ${partition} now.`);
  }

  async setAccess(list: AccessList): Promise<void> {
    if (this.member === null) throw this.staleStatusError();
    await this.member.access.adopt(list);
  }

  /** Transfers leadership to other nodes, then closes the node's files. */
  async stop(): Promise<void> {
    this.isStopped = true;
    await this.transition?.catch(() => undefined);
    await this.member?.drain();
    await this.closeMember();
  }

  private get isBlank(): boolean {
    return this.clusterId === '' && this.damage === null && this.transition === null && !this.isStopped;
  }

  private staleStatusError(): AtomixError {
    return new AtomixError(
      'Conflict',
      `${this.host.name} has changed since its status was read. Read it again.`,
    );
  }

  private async load(): Promise<void> {
    const { disk, clock, logger } = this.host;
    // A blank node keeps this id. So does a node whose identity file is unreadable, and the new id then distinguishes
    // this case of damage from any earlier case.
    this.id = randomId(clock);
    this.partitionCount = 0;
    try {
      const { nodeId, bootstrap, joinedAtGeneration } = await openIdentity(disk, this.id);
      this.id = nodeId;
      this.joinedAtGeneration = joinedAtGeneration;
      this.clusterId = bootstrap?.clusterId ?? '';
      this.partitionCount = bootstrap?.memberships.length ?? 0;
      if (bootstrap) this.member = await ClusterMember.open(this.host, nodeId, bootstrap);
      this.damage = null;
      this.damageId = '';
      this.intactPartitions = [];
      await clearDamageRecord(disk);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.damage = error.message;
      this.damageId = await recordDamage(disk, randomId(clock));
      // A failing disk must not stop the node here, because a node that is down cannot be reset.
      const intact = await findIntactPartitions(disk, this.partitionCount).catch(() => []);
      // If every partition seems intact, the damage is elsewhere, and emptying partitions would not help.
      this.intactPartitions = intact.length < this.partitionCount ? intact : [];
      logger.error({ damage: error.message }, 'this node neither votes nor serves until it is replaced');
    }
  }

  private join(bootstrap: BootstrapRecord, joinedAtGeneration: number): Promise<void> {
    return this.runTransition(async () => {
      await joinCluster(this.host.disk, { nodeId: this.id, bootstrap, joinedAtGeneration });
      this.joinedAtGeneration = joinedAtGeneration;
      this.member = await ClusterMember.open(this.host, this.id, bootstrap);
      this.clusterId = bootstrap.clusterId;
      this.host.logger.info({ id: this.id, clusterId: this.clusterId }, 'joined the cluster');
    });
  }

  private async closeMember(): Promise<void> {
    const { member } = this;
    this.member = null;
    await member?.close();
  }

  private runTransition(work: () => Promise<void>): Promise<void> {
    this.transition = work()
      .catch(async (error: unknown) => {
        await makeRoomIfFull(this.host.disk, error);
        throw error;
      })
      .finally(() => (this.transition = null));
    return this.transition;
  }

  private rejectForeignMessage({ clusterId, fromAddress }: Envelope): void {
    const { clock, logger, observer } = this.host;
    observer.onForeignMessage();
    if (clock.nowMs() - this.warnedAtMs < foreignWarningEveryMs) return;
    this.warnedAtMs = clock.nowMs();
    logger.warn({ clusterId, fromAddress }, 'refusing messages from another cluster');
  }
}

/** Deterministic: the same request gives the same record, whichever node is asked and however often. */
export function bootstrapRecordOf(founding: Founding): BootstrapRecord {
  const { clusterId, partitionCount, founders, awaitsRestore } = founding;
  if (clusterId === '' || founders?.generation !== 1) {
    throw invalid('a founding needs a cluster id, and a node list of generation 1.');
  }
  checkInteger('the number of partitions', partitionCount, 1, limits.partitions);
  checkNodeList(founders);
  const memberships = Array.from({ length: partitionCount }, (_, partition) => ({
    generation: founders.generation,
    members: placePartition(founders, partition, partitionCount).map((node) => ({ node, voter: true })),
  }));
  return { clusterId, founders, memberships, awaitsRestore };
}
