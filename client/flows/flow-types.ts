/** Any value that JSON can hold. */
export type FlowValue =
  string | number | boolean | null | readonly FlowValue[] | { readonly [field: string]: FlowValue };

/**
 * The criteria that a packet must match. You may add OpenFlow criteria that are not listed here, and criteria of your
 * own. Values are compared exactly as written, so two spellings of one address make two different flows.
 */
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
  /** An address or a prefix, such as `10.0.0.0/8`. */
  readonly ipv4Src?: string;
  /** An address or a prefix, such as `10.0.0.0/8`. */
  readonly ipv4Dst?: string;
  /** An address or a prefix, such as `2001:db8::/32`. */
  readonly ipv6Src?: string;
  /** An address or a prefix, such as `2001:db8::/32`. */
  readonly ipv6Dst?: string;
  readonly tcpSrc?: number;
  readonly tcpDst?: number;
  readonly udpSrc?: number;
  readonly udpDst?: number;
  readonly icmpType?: number;
  readonly icmpCode?: number;
  readonly [criterion: string]: FlowValue | undefined;
}

/** One action of a rule's treatment. Use the type `EXTENSION` for an action that is not listed. */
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

/**
 * A flow rule of a network device. Make one with `flowRule`. Two rules are the same flow if they have the same `id`,
 * `deviceId`, `priority`, `selector` and `table`.
 */
export interface FlowRule {
  readonly deviceId: string;
  /** A signed 64-bit id. Its top 16 bits are the `appId`. */
  readonly id: bigint;
  /** The application that owns the rule, from 0 to 65,535. */
  readonly appId: number;
  /** From 0 to 65,535. */
  readonly priority: number;
  /** Which packets the rule matches. */
  readonly selector: Selector;
  /** The actions to apply to the matching packets. */
  readonly treatment: readonly FlowAction[];
  /** The number of the table on the device. */
  readonly table: number;
  readonly permanent: boolean;
  /** The idle timeout in seconds. It is only stored: the flow table never expires a rule. */
  readonly timeout: number;
  /** The hard timeout in seconds. It is only stored: the flow table never expires a rule. */
  readonly hardTimeout: number;
  readonly reason: string;
  /** In milliseconds since 1970, by the caller's clock. `update(entry)` and `remove` skip an entry created later. */
  readonly created: number;
}

/**
 * The fields that `flowRule` takes. Give either `appId`, from which the rule's id is derived, or `cookie`, which is
 * used as the id. A rule is permanent unless it has a `timeout`.
 */
export type FlowRuleOptions = Pick<FlowRule, 'deviceId' | 'priority'> &
  Partial<Omit<FlowRule, 'id' | 'appId'>> &
  ({ readonly appId: number; readonly cookie?: never } | { readonly cookie: bigint; readonly appId?: never });

export const flowStates = ['PENDING_ADD', 'ADDED', 'PENDING_REMOVE', 'REMOVED', 'FAILED'] as const;
export const liveTypes = ['IMMEDIATE', 'SHORT', 'MID', 'LONG', 'UNKNOWN'] as const;

/** Where an entry is in its life on the device. Callers set the state, and the flow table only stores it. */
export type FlowState = (typeof flowStates)[number];

/** The state and the statistics that an entry has in addition to its rule. */
export interface FlowProgress {
  state: FlowState;
  /** How long the flow has been on the device, in seconds. */
  life: number;
  packets: number;
  bytes: number;
  liveType: (typeof liveTypes)[number];
  /** In milliseconds since 1970. */
  lastSeen: number;
  readonly errType: number;
  readonly errCode: number;
}

/** A flow rule with its state and statistics, as a flow table stores it. Make one with `flowEntry`. */
export interface FlowEntry extends FlowRule, FlowProgress {}

/** How a flow table replicates its devices. Change these settings with `FlowTable.configure()`. */
export interface FlowTableSettings {
  /** How many copies of each device there are besides the master's. Default: 2. */
  readonly backups: number;
  /** How often checkpoints are written. With `Master`, also how often changes go to the backups. Default: 2,000. */
  readonly backupPeriodMs: number;
  /** How often a master compares its backups' copies with its own. Default: 5,000. */
  readonly antiEntropyPeriodMs: number;
  /**
   * Who must have a write before it resolves. With `Master`, recent writes can be lost if the master fails.
   * Default: `Backups`.
   */
  readonly acknowledge: 'Backups' | 'Master';
}

/** Which nodes hold a device's flows. Nodes are given by name. */
export interface DeviceReplicas {
  readonly deviceId: string;
  /** Rises with each new master. */
  readonly term: number;
  /** Null while the device has no master. */
  readonly master: string | null;
  /** Whether the master has finished taking over, and takes calls. */
  readonly active: boolean;
  readonly backups: readonly string[];
  /** The master and the backups that have caught up. */
  readonly inSync: readonly string[];
  /** How many flows the device had, as of the last backup period. */
  readonly flows: number;
  /** How many times no in-sync replica was left, so that the flows were rebuilt. A rebuild can lose writes. */
  readonly rebuilds: number;
}
