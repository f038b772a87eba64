/** What JSON can hold. */
export type FlowValue =
  string | number | boolean | null | readonly FlowValue[] | { readonly [field: string]: FlowValue };

/** Match criteria. Those of OpenFlow that are not listed, and your own, may be added. They are compared as written. */
export interface Selector {
  readonly inPort?: number;
  readonly ethSrc?: string;
  readonly ethDst?: string;
  readonly ethType?: number;
  readonly vlanId?: number;
  readonly vlanPcp?: number;
  readonly mplsLabel?: number;
  readonly ipProto?: number;
  readonly ipDscp?: number;
  /** This and the next three are addresses or prefixes, such as 10.0.0.0/8. */
  readonly ipv4Src?: string;
  readonly ipv4Dst?: string;
  readonly ipv6Src?: string;
  readonly ipv6Dst?: string;
  readonly tcpSrc?: number;
  readonly tcpDst?: number;
  readonly udpSrc?: number;
  readonly udpDst?: number;
  readonly icmpType?: number;
  readonly icmpCode?: number;
  readonly [criterion: string]: FlowValue | undefined;
}

export type FlowAction =
  | {
      readonly type: 'OUTPUT';
      readonly port: number | 'CONTROLLER' | 'FLOOD' | 'ALL' | 'IN_PORT' | 'LOCAL' | 'NORMAL';
    }
  | { readonly type: 'DROP' | 'POP_VLAN' | 'DEC_TTL' }
  | { readonly type: 'PUSH_VLAN' | 'PUSH_MPLS' | 'POP_MPLS'; readonly ethType: number }
  | { readonly type: 'SET_FIELD'; readonly field: string; readonly value: FlowValue }
  | { readonly type: 'GROUP' | 'METER' | 'QUEUE'; readonly id: number }
  | { readonly type: 'GOTO_TABLE'; readonly table: number }
  /** Any other action. */
  | { readonly type: 'EXTENSION'; readonly name: string; readonly [field: string]: FlowValue };

/** Two rules are the same flow if their id, device, priority, selector and table are. */
export interface FlowRule {
  readonly deviceId: string;
  /** 64 bits, signed. The top 16 are the `appId`. */
  readonly id: bigint;
  readonly appId: number;
  readonly priority: number;
  readonly selector: Selector;
  readonly treatment: readonly FlowAction[];
  readonly table: number;
  readonly permanent: boolean;
  /** This and `hardTimeout` are in seconds. The table expires nothing by them. */
  readonly timeout: number;
  readonly hardTimeout: number;
  readonly reason: string;
  /** Milliseconds since 1970. */
  readonly created: number;
}

/** Either `appId` or `cookie`, which is a ready-made id. A rule is permanent unless it has a timeout. */
export type FlowRuleOptions = Pick<FlowRule, 'deviceId' | 'priority'> &
  Partial<Omit<FlowRule, 'id' | 'appId'>> &
  ({ readonly appId: number; readonly cookie?: never } | { readonly cookie: bigint; readonly appId?: never });

export const flowStates = ['PENDING_ADD', 'ADDED', 'PENDING_REMOVE', 'REMOVED', 'FAILED'] as const;
export const liveTypes = ['IMMEDIATE', 'SHORT', 'MID', 'LONG', 'UNKNOWN'] as const;

export type FlowState = (typeof flowStates)[number];

export interface FlowProgress {
  state: FlowState;
  /** In seconds. */
  life: number;
  packets: number;
  bytes: number;
  liveType: (typeof liveTypes)[number];
  lastSeen: number;
  readonly errType: number;
  readonly errCode: number;
}

export interface FlowEntry extends FlowRule, FlowProgress {}

export interface FlowTableSettings {
  /** Copies of each device, beside its master's. */
  readonly backups: number;
  /** How often checkpoints are written, and with `Master` how often changes go to the backups. */
  readonly backupPeriodMs: number;
  readonly antiEntropyPeriodMs: number;
  readonly acknowledge: 'Backups' | 'Master';
}

/** Who holds a device. Nodes are given by their names. */
export interface DeviceReplicas {
  readonly deviceId: string;
  readonly term: number;
  readonly master: string | null;
  /** Whether the master takes calls yet. */
  readonly active: boolean;
  readonly backups: readonly string[];
  /** The master and the backups that have caught up. */
  readonly inSync: readonly string[];
  /** As of the last backup period. */
  readonly flows: number;
  /** How often no in-sync replica was left, so that the flows were taken from checkpoints. */
  readonly rebuilds: number;
}
