import type {
  Founding,
  NodeInfo,
  NodeList,
  NodeStatus,
  RecoverRequest,
  ResetRequest,
} from '../protocol/messages.js';

/** Written down before a cluster is founded, so that blank nodes are never mistaken for a new cluster. */
export interface FoundingRecord {
  readonly clusterId: string;
  readonly replicationFactor: number;
  readonly declaredOnly: boolean;
  /** Empty for a cluster that was taken over from existing volumes. */
  readonly founders: readonly NodeInfo[];
}

export interface ClusterGoal {
  readonly nodeNames: readonly string[];
  /** This many of the last names are of nodes that hold no partition. Default: 0. */
  readonly clientCount?: number;
  readonly partitionCount: number;
  readonly replicationFactor: number;
  /** Clients may not create primitives. */
  readonly declaredOnly: boolean;
  /** The user's consent to go on from the survivors of one loss. */
  readonly recoveryToken?: string;
}

/** What an AtomixCluster's spec says of the nodes' work. */
export interface ClusterSettings {
  readonly partitions: number;
  readonly replicationFactor: number;
  /** Default: true. */
  readonly autoCreatePrimitives?: boolean;
}

export function goalFor(settings: ClusterSettings, nodeNames: readonly string[]): ClusterGoal {
  const { partitions: partitionCount, replicationFactor, autoCreatePrimitives = true } = settings;
  return { nodeNames, partitionCount, replicationFactor, declaredOnly: !autoCreatePrimitives };
}

export interface ObservedNodes {
  readonly record: FoundingRecord | null;
  /** Of the nodes that answered, wanted or not. */
  readonly nodes: readonly NodeStatus[];
  /** Whether any that should be running did not. */
  readonly hasSilentNodes?: boolean;
  /** For a cluster that has none yet. */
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
  | 'PartitionCountMismatch';

export type ClusterStep =
  | { readonly kind: 'record'; readonly record: FoundingRecord }
  | { readonly kind: 'found'; readonly node: string; readonly founding: Founding }
  | { readonly kind: 'setNodes'; readonly node: string; readonly nodeList: NodeList }
  | { readonly kind: 'reset'; readonly node: string; readonly request: ResetRequest; readonly why: string }
  | { readonly kind: 'recover'; readonly node: string; readonly request: RecoverRequest }
  | { readonly kind: 'wait'; readonly reason: WaitReason; readonly message: string }
  /** Every partition is on the wanted nodes and on no others, so the others may stop. */
  | { readonly kind: 'converged' };
