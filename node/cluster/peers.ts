import assert from 'node:assert';
import type {
  BootstrapRecord,
  Envelope,
  EnvelopeBody,
  Gossip,
  LeaderClaim,
  NodeInfo,
  NodeList,
} from '../../protocol/messages.js';
import { serversOf } from '../../protocol/placement.js';
import type { TableName } from '../flows/flow-node.js';
import type { Replica } from '../partition/replica.js';
import { findMember, isMajority } from '../raft/membership.js';
import { Directory } from './directory.js';
import type { Host } from './host.js';
import { leaderClaim } from './partition-status.js';

const gossipEveryTicks = 10;

export interface PeersOptions {
  readonly id: string;
  readonly host: Host;
  readonly bootstrap: BootstrapRecord;
  readonly replicas: readonly Replica[];
  readonly ownState: () => {
    readonly isDraining: boolean;
    readonly isFull: boolean;
    readonly incarnation: string;
  };
}

/** Keeps a node in touch with the others. It greets them, takes their gossip, and addresses what is sent to them. */
export class Peers {
  /** The newest committed list that this node has heard of. */
  nodeList: NodeList;
  readonly directory: Directory;
  private ticks = 0;
  private announced = '';
  private readonly options: PeersOptions;

  constructor(options: PeersOptions) {
    assert(options.bootstrap.founders, 'the bootstrap has no founders');
    this.options = options;
    this.nodeList = options.bootstrap.founders;
    this.directory = new Directory(() => options.host.clock.nowMs());
  }

  hears(nodeId: string): boolean {
    return nodeId === this.options.id || this.directory.gossipFor(nodeId) !== null;
  }

  /** Greets at a steady pace, and at once when there is news. */
  tick(): void {
    const { replicas, ownState } = this.options;
    const { isDraining, isFull, incarnation } = ownState();
    const leads = replicas.map(({ leading, state }) =>
      leading ? `${leading.leadership.term}/${state.primitives.hosted.size}` : '',
    );
    const news = `${this.nodeList.generation} ${isDraining} ${isFull} ${incarnation} ${leads.join()}`;
    if (this.ticks++ % gossipEveryTicks === 0 || news !== this.announced) this.gossipToAll();
    this.announced = news;
  }

  receiveGossip(fromId: string, { nodeList, claims, digests, isReply }: Gossip): void {
    this.adoptNodeList(nodeList);
    for (const { partition, raft, checker } of this.options.replicas) {
      checker.receive(fromId, findMember(raft.log.membership, fromId) && digests[partition]);
    }
    for (const claim of claims) this.options.replicas[claim.partition]?.considerClaim(claim);
    // Nobody greets a node that has been dropped, so it learns of that only by asking.
    const isStranger = !this.knownNodes().some((node) => node.id === fromId);
    if (isStranger && !isReply) this.send(fromId, 0, this.gossip(true));
  }

  adoptNodeList(nodeList: NodeList | undefined): void {
    if (nodeList && nodeList.generation > this.nodeList.generation) this.nodeList = nodeList;
  }

  hostedTables(): TableName[] {
    const claims = [...this.ownClaims(), ...this.directory.gossip().flatMap(([, gossip]) => gossip.claims)];
    return claims.flatMap(({ partition, hosted }) =>
      Object.entries(hosted).map(([id, name]) => ({ partition, id: Number(id), name })),
    );
  }

  send(toId: string, partition: number, body: EnvelopeBody): void {
    const address = this.directory.addressOf(toId, () => this.knownNodes());
    if (address !== undefined) this.sendTo(address, { toId, partition, body });
  }

  private gossipToAll(): void {
    const { extraPeerAddresses, peerAddress } = this.options.host;
    this.directory.forgetSilent();
    const addresses = new Set([...this.knownNodes().map((node) => node.peerAddress), ...extraPeerAddresses]);
    addresses.delete(peerAddress);
    const body = this.gossip(false);
    for (const address of addresses) this.sendTo(address, { toId: '', partition: 0, body });
  }

  private gossip(isReply: boolean): EnvelopeBody {
    const { nodeList } = this;
    const { bootstrap, host, replicas, ownState } = this.options;
    const { clientAddress } = host;
    const { isDraining, isFull, incarnation } = ownState();
    const claims = this.ownClaims();
    const canWrite = replicas.every((replica) => replica.store.problem === null);
    const serverIds = serversOf(nodeList).map((node) => node.id);
    const canLead = canWrite && !isDraining && isMajority(serverIds, (id) => this.hears(id));
    const digests: Gossip['digests'] = {};
    for (const { partition, checker } of replicas) {
      if (checker.own) digests[partition] = checker.own;
    }
    return {
      $case: 'gossip',
      value: { bootstrap, nodeList, claims, canLead, isReply, clientAddress, incarnation, isFull, digests },
    };
  }

  private ownClaims(): LeaderClaim[] {
    return this.options.replicas.flatMap((replica) => leaderClaim(replica) ?? []);
  }

  /** The listed nodes, and the members that are still on their way out. */
  private knownNodes(): NodeInfo[] {
    const inUse = this.options.replicas.filter(({ raft }) => raft.role !== 'none');
    const members = inUse.flatMap(({ raft }) => raft.log.membership.members);
    return [...this.nodeList.nodes, ...members.flatMap((member) => member.node ?? [])];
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
