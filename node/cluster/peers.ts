import assert from 'node:assert';
import {
  type BootstrapRecord,
  type Envelope,
  type EnvelopeBody,
  type Gossip,
  type LeaderClaim,
  type NodeInfo,
  type NodeList,
  protocolVersion,
} from '../../protocol/messages.js';
import { inNamespaceOf } from '../../protocol/node-addresses.js';
import { serversOf } from '../../protocol/placement.js';
import type { AccessStore } from '../access/access-store.js';
import type { TableRef } from '../flows/flow-node.js';
import type { Replica } from '../partition/replica.js';
import { findMember, isMajority } from '../raft/membership.js';
import { PeerDirectory } from './peer-directory.js';
import type { Host } from './host.js';
import { leaderClaim } from './partition-status.js';

const gossipEveryTicks = 10;

export interface PeersOptions {
  readonly id: string;
  readonly host: Host;
  readonly bootstrap: BootstrapRecord;
  readonly replicas: readonly Replica[];
  readonly access: AccessStore;
  readonly ownState: () => {
    readonly isDraining: boolean;
    readonly isFull: boolean;
    readonly isImpaired: boolean;
    readonly incarnation: string;
  };
}

/** Exchanges gossip with the other nodes, and resolves node ids to addresses for outgoing messages. */
export class Peers {
  /** The newest committed node list that this node knows. */
  nodeList: NodeList;
  readonly directory: PeerDirectory;
  private ticks = 0;
  private lastGossipedState = '';
  private readonly options: PeersOptions;

  constructor(options: PeersOptions) {
    assert(options.bootstrap.founders, 'the bootstrap has no founders');
    this.options = options;
    this.nodeList = options.bootstrap.founders;
    this.directory = new PeerDirectory(() => options.host.clock.nowMs());
  }

  isReachable(nodeId: string): boolean {
    return nodeId === this.options.id || this.directory.gossipFor(nodeId) !== null;
  }

  /** The latest version of the protocol that every node speaks. A node that is down may still run an old release. */
  commonProtocolVersion(): number {
    const others = this.knownNodes().filter(({ id }) => id !== this.options.id);
    const versions = others.map(({ id }) => this.directory.gossipFor(id)?.protocolVersion ?? 1);
    return Math.min(protocolVersion, ...versions);
  }

  /** Sends gossip at a fixed interval, and immediately when this node's state or leadership has changed. */
  tick(): void {
    const { replicas, ownState } = this.options;
    const { isDraining, isFull, incarnation } = ownState();
    // The number of flow tables is included, so that the other nodes hear of a new table at once.
    const leaderTerms = replicas.map(({ leaderComponents, state }) =>
      leaderComponents ? `${leaderComponents.leaderState.term}/${state.primitives.hosted.size}` : '',
    );
    const currentState = `${this.nodeList.generation} ${isDraining} ${isFull} ${incarnation} ${leaderTerms.join()}`;
    if (this.ticks++ % gossipEveryTicks === 0 || currentState !== this.lastGossipedState) this.gossipToAll();
    this.lastGossipedState = currentState;
  }

  receiveGossip(fromId: string, { nodeList, claims, digests, isReply, accessList }: Gossip): void {
    this.adoptNodeList(nodeList);
    if (accessList) void this.options.access.adopt(accessList);
    for (const { partition, raft, checker } of this.options.replicas) {
      // Only the digests of a partition's members are compared. For any other sender, this forgets its last digest.
      checker.receive(fromId, findMember(raft.log.membership, fromId) && digests[partition]);
    }
    for (const claim of claims) this.options.replicas[claim.partition]?.discardIfRemoved(claim);
    // No node sends periodic gossip to a removed node, so a removed node learns of its removal only from this reply.
    const isUnknownNode = !this.knownNodes().some((node) => node.id === fromId);
    if (isUnknownNode && !isReply) this.send(fromId, 0, this.buildGossip(true));
  }

  adoptNodeList(nodeList: NodeList | undefined): void {
    if (nodeList && nodeList.generation > this.nodeList.generation) this.nodeList = nodeList;
  }

  /** The flow tables that exist, according to the claims: what each partition's leader announces in its gossip. */
  hostedTables(): TableRef[] {
    const claims = [
      ...this.ownClaims(),
      ...this.directory.recentGossip().flatMap(([, gossip]) => gossip.claims),
    ];
    return claims.flatMap(({ partition, hosted }) =>
      Object.entries(hosted).map(([id, name]) => ({ partition, id: Number(id), name })),
    );
  }

  send(toId: string, partition: number, body: EnvelopeBody): void {
    const address = this.directory.addressOf(toId, () => this.dialableNodes());
    if (address !== undefined) this.sendTo(address, { toId, partition, body });
  }

  private gossipToAll(): void {
    const { extraPeerAddresses, peerAddress } = this.options.host;
    this.directory.removeSilentPeers();
    const listed = this.dialableNodes().map((node) => node.peerAddress);
    const addresses = new Set([...listed, ...extraPeerAddresses]);
    addresses.delete(peerAddress);
    const body = this.buildGossip(false);
    // Gossip has no `toId`, as it is meant for whichever node has the address.
    for (const address of addresses) this.sendTo(address, { toId: '', partition: 0, body });
  }

  private buildGossip(isReply: boolean): EnvelopeBody {
    const { nodeList } = this;
    const { bootstrap, host, replicas, access, ownState } = this.options;
    const { clientAddress } = host;
    const { isDraining, isFull, isImpaired, incarnation } = ownState();
    const accessGeneration = access.list.generation;
    const isAnyListEarlier = this.directory
      .recentGossip()
      .some(([, other]) => (other.accessGeneration ?? Infinity) < accessGeneration);
    const claims = this.ownClaims();
    const canWrite = replicas.every((replica) => replica.store.problem === null);
    const serverIds = serversOf(nodeList).map((node) => node.id);
    const canLead = canWrite && !isDraining && isMajority(serverIds, (id) => this.isReachable(id));
    const digests: Gossip['digests'] = {};
    for (const { partition, checker } of replicas) {
      if (checker.ownDigest) digests[partition] = checker.ownDigest;
    }
    return {
      $case: 'gossip',
      value: {
        bootstrap,
        nodeList,
        claims,
        canLead,
        isReply,
        clientAddress,
        incarnation,
        isFull,
        digests,
        protocolVersion,
        isImpaired,
        accessGeneration,
        accessList: isAnyListEarlier ? access.list : undefined,
      },
    };
  }

  private ownClaims(): LeaderClaim[] {
    return this.options.replicas.flatMap((replica) => leaderClaim(replica) ?? []);
  }

  /** Returns the nodes in the node list, plus any Raft members that have left the list but are not yet removed. */
  private knownNodes(): NodeInfo[] {
    const inUse = this.options.replicas.filter(({ raft }) => raft.role !== 'none');
    const members = inUse.flatMap(({ raft }) => raft.log.membership.members);
    return [...this.nodeList.nodes, ...members.flatMap((member) => member.node ?? [])];
  }

  /**
   * Volumes that were restored into another namespace list the addresses in the old one. The original cluster may still
   * run there under the same ids, so a node must look for its peers in its own namespace only.
   */
  private dialableNodes(): NodeInfo[] {
    const ownAddress = this.options.host.peerAddress;
    return this.knownNodes().map((node) => ({
      ...node,
      peerAddress: inNamespaceOf(ownAddress, node.peerAddress),
    }));
  }

  private sendTo(
    address: string,
    { toId, partition, body }: Pick<Envelope, 'toId' | 'partition' | 'body'>,
  ): void {
    const { id: fromId, bootstrap, host } = this.options;
    const { clusterId } = bootstrap;
    host.network.send(address, { clusterId, fromId, fromAddress: host.peerAddress, toId, partition, body });
  }
}
