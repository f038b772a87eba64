// The inputs and the output of `planCluster` in cluster-plan.ts.
import type {
  Founding,
  NodeInfo,
  NodeList,
  NodeStatus,
  RecoverRequest,
  ResetRequest,
  SalvageRequest,
} from '../protocol/messages.js';

/**
 * The cluster's id and its first nodes. The caller saves this before it bootstraps the cluster, so that nodes which
 * have lost their volumes are never mistaken for a new cluster.
 */
export interface ClusterBootstrapRecord {
  readonly clusterId: string;
  readonly replicationFactor: number;
  readonly declaredOnly: boolean;
  /** The nodes that bootstrap the cluster. Empty if the cluster was adopted from existing volumes. */
  readonly founders: readonly NodeInfo[];
  /** Set if the cluster was founded to serve no client until a backup has been restored into it. */
  readonly awaitsRestore?: boolean;
}

/** The desired state of a cluster. */
export interface ClusterGoal {
  readonly nodeNames: readonly string[];
  /** How many names at the end of `nodeNames` are client nodes, which hold no partition. Default: 0. */
  readonly clientCount?: number;
  readonly partitionCount: number;
  readonly replicationFactor: number;
  /** If true, clients may not create primitives. */
  readonly declaredOnly: boolean;
  /** If true, a new cluster serves no client until a backup has been restored into it. */
  readonly awaitsRestore?: boolean;
  /** The user's approval to recover from one particular loss, using the surviving replicas. See recovery-plan.ts. */
  readonly recoveryToken?: string;
}

/** The fields of an AtomixCluster's spec that the goal is made from. */
export interface ClusterSettings {
  readonly partitions: number;
  readonly replicationFactor: number;
  /** Default: true. */
  readonly autoCreatePrimitives?: boolean;
  /** The backup that a new cluster starts from. */
  readonly bootstrap?: object;
}

export function goalFor(settings: ClusterSettings, nodeNames: readonly string[]): ClusterGoal {
  const { partitions: partitionCount, replicationFactor, autoCreatePrimitives = true } = settings;
  const awaitsRestore = settings.bootstrap !== undefined;
  return { nodeNames, partitionCount, replicationFactor, declaredOnly: !autoCreatePrimitives, awaitsRestore };
}

export interface ObservedNodes {
  readonly record: ClusterBootstrapRecord | null;
  /** The status of every node that answered, including nodes that the goal does not list. */
  readonly nodes: readonly NodeStatus[];
  /** Whether any node that should be running did not answer. */
  readonly hasUnreachableNodes?: boolean;
  /** The id to use if the cluster does not have one yet. */
  readonly newClusterId: string;
}

export type WaitReason =
  | 'WaitingForNodes'
  | 'NoLeader'
  | 'QuorumLost'
  | 'ReplicasDiffer'
  | 'WouldPassQuota'
  | 'ChangingMembers'
  | 'DataLost'
  | 'ForeignNode'
  | 'ImageTooOld'
  | 'PartitionCountMismatch';

/** The next step towards the goal. `record` asks the caller to save the record, and `found` bootstraps the cluster. */
export type ClusterStep =
  | { readonly kind: 'record'; readonly record: ClusterBootstrapRecord }
  | { readonly kind: 'found'; readonly node: string; readonly founding: Founding }
  | { readonly kind: 'setNodes'; readonly node: string; readonly nodeList: NodeList }
  /**
   * Empties a node, which then joins under a new id. It is chosen for a damaged node if every partition has a majority
   * without it, and for a removed node that has come back. Damaged files are set aside, others are deleted.
   */
  | { readonly kind: 'reset'; readonly node: string; readonly request: ResetRequest; readonly why: string }
  /**
   * Brings a damaged node back under its own id, with its intact partitions. Its damaged partitions are set aside. It
   * is chosen when some partition cannot continue, so that the cluster cannot spare the node's intact copies.
   */
  | {
      readonly kind: 'salvage';
      readonly node: string;
      readonly request: SalvageRequest;
      readonly why: string;
    }
  /**
   * Continues a partition from one replica, after it has lost its quorum for good or its replicas differ with no
   * majority. The other copies give way to that one. Acknowledged writes may be lost, so it needs `recoveryToken`.
   */
  | { readonly kind: 'recover'; readonly node: string; readonly request: RecoverRequest }
  | { readonly kind: 'wait'; readonly reason: WaitReason; readonly message: string }
  /** Every partition is on the desired nodes and on no others, so any other node may be stopped. */
  | { readonly kind: 'converged' };
