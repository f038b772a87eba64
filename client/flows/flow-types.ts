/** Any value that JSON can hold. */
export type FlowValue =
  string | number | boolean | null | readonly FlowValue[] | { readonly [field: string]: FlowValue };

/**
 * The criteria that a packet must match. You may add OpenFlow criteria that are not listed here, and criteria
 * of your own. Values are compared exactly as written, so two spellings of one address make two different
 * flows.
 */
export interface Selector {
  /** Matches the number of the port on which the packet arrived. */
  readonly inPort?: number;
  /** Matches the source MAC address. */
  readonly ethSrc?: string;
  /** Matches the destination MAC address. */
  readonly ethDst?: string;
  /** Matches the EtherType, such as `0x0800` for IPv4. */
  readonly ethType?: number;
  /** Matches the VLAN id. */
  readonly vlanId?: number;
  /** Matches the VLAN priority code point. */
  readonly vlanPcp?: number;
  /** Matches the MPLS label. */
  readonly mplsLabel?: number;
  /** Matches the IP protocol number, such as 6 for TCP. */
  readonly ipProto?: number;
  /** Matches the DSCP field of the IP header. */
  readonly ipDscp?: number;
  /** Matches the IPv4 source against an address or a prefix, such as `10.0.0.0/8`. */
  readonly ipv4Src?: string;
  /** Matches the IPv4 destination against an address or a prefix, such as `10.0.0.0/8`. */
  readonly ipv4Dst?: string;
  /** Matches the IPv6 source against an address or a prefix, such as `2001:db8::/32`. */
  readonly ipv6Src?: string;
  /** Matches the IPv6 destination against an address or a prefix, such as `2001:db8::/32`. */
  readonly ipv6Dst?: string;
  /** Matches the TCP source port. */
  readonly tcpSrc?: number;
  /** Matches the TCP destination port. */
  readonly tcpDst?: number;
  /** Matches the UDP source port. */
  readonly udpSrc?: number;
  /** Matches the UDP destination port. */
  readonly udpDst?: number;
  /** Matches the ICMP type. */
  readonly icmpType?: number;
  /** Matches the ICMP code. */
  readonly icmpCode?: number;
  /** Any other criterion, with a value that JSON can hold. */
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
 * A flow rule of a network device. Make a rule with `flowRule`. Two rules are the same flow if they have the
 * same `id`, `deviceId`, `priority`, `selector` and `table`.
 */
export interface FlowRule {
  /** The id of the device that the rule is for. */
  readonly deviceId: string;
  /** The rule's signed 64-bit id. The top 16 bits are the `appId`. */
  readonly id: bigint;
  /** The application that owns the rule, from 0 to 65,535. */
  readonly appId: number;
  /** The rule's priority on the device, from 0 to 65,535. */
  readonly priority: number;
  /** Which packets the rule matches. */
  readonly selector: Selector;
  /** The actions to apply to the matching packets. */
  readonly treatment: readonly FlowAction[];
  /** The number of the table on the device. */
  readonly table: number;
  /** True if the rule has no idle timeout. */
  readonly permanent: boolean;
  /** The idle timeout in seconds. The flow table only stores the timeout, and never expires a rule. */
  readonly timeout: number;
  /** The hard timeout in seconds. The flow table only stores the timeout, and never expires a rule. */
  readonly hardTimeout: number;
  /** The reason for the rule's removal, as text that the flow table only stores. Default: `NO_REASON`. */
  readonly reason: string;
  /**
   * When the rule was made, in milliseconds since 1970 by the caller's clock. `update(entry)` and `remove`
   * skip a stored entry that was created later than their argument.
   */
  readonly created: number;
}

/**
 * The fields that `flowRule` takes. Give either `appId`, from which the rule's id is derived, or `cookie`,
 * which is used as the id. A rule is permanent unless it has a `timeout`.
 */
export type FlowRuleOptions = Pick<FlowRule, 'deviceId' | 'priority'> &
  Partial<Omit<FlowRule, 'id' | 'appId'>> &
  ({ readonly appId: number; readonly cookie?: never } | { readonly cookie: bigint; readonly appId?: never });

/** The states that an entry can have. */
export const flowStates = ['PENDING_ADD', 'ADDED', 'PENDING_REMOVE', 'REMOVED', 'FAILED'] as const;
/** The values that an entry's `liveType` can have. */
export const liveTypes = ['IMMEDIATE', 'SHORT', 'MID', 'LONG', 'UNKNOWN'] as const;

/** Where an entry is in its life on the device. Callers set the state, and the flow table only stores it. */
export type FlowState = (typeof flowStates)[number];

/** The state and the statistics that an entry has in addition to its rule. */
export interface FlowProgress {
  /** Where the entry is in its life on the device. Default: `PENDING_ADD`. */
  state: FlowState;
  /** How long the flow has been on the device, in seconds. */
  life: number;
  /** How many packets have matched the flow. */
  packets: number;
  /** How many bytes have matched the flow. */
  bytes: number;
  /** The caller's classification of the flow by how long the flow has lived. Default: `UNKNOWN`. */
  liveType: (typeof liveTypes)[number];
  /**
   * When the flow was last seen on the device, in milliseconds since 1970. Default: the entry's `created`.
   */
  lastSeen: number;
  /** The type of the error that the device reported for the flow. Default: -1, which means no error. */
  readonly errType: number;
  /** The code of the error that the device reported for the flow. Default: -1, which means no error. */
  readonly errCode: number;
}

/** A flow rule with its state and statistics, as a flow table stores it. Make an entry with `flowEntry`. */
export interface FlowEntry extends FlowRule, FlowProgress {}

/** How a flow table replicates its devices. Change these settings with `FlowTable.configure()`. */
export interface FlowTableSettings {
  /** How many copies of each device there are besides the master's. Default: 2. */
  readonly backups: number;
  /**
   * The time between checkpoints, which save each node's flows to its disk, in milliseconds.
   * With `acknowledge: 'Master'`, changes also go to the
   * backups at this interval. Default: 2,000.
   */
  readonly backupPeriodMs: number;
  /** How often a master compares the backups' copies with its own copy, in milliseconds. Default: 5,000. */
  readonly antiEntropyPeriodMs: number;
  /**
   * Which replicas must have a write before the call resolves. With `Master`, recent writes can be lost if
   * the master fails. Default: `Backups`.
   */
  readonly acknowledge: 'Backups' | 'Master';
}

/** Which nodes hold a device's flows. Nodes are given by name. */
export interface DeviceReplicas {
  /** The id of the device. */
  readonly deviceId: string;
  /** The master's term, which rises with each new master. */
  readonly term: number;
  /** The name of the node that is the device's master. Null while the device has no master. */
  readonly master: string | null;
  /** Whether the master has finished taking over, and takes calls. */
  readonly active: boolean;
  /** The names of the nodes that are chosen to keep a copy of the device's flows, besides the master. */
  readonly backups: readonly string[];
  /** The names of the in-sync replicas, which are the master and the backups that have caught up. */
  readonly inSync: readonly string[];
  /** How many flows the device had, as of the last backup period. */
  readonly flows: number;
  /**
   * How many times no in-sync replica was left, so that the flows were rebuilt. A rebuild can lose writes.
   */
  readonly rebuilds: number;
}
