/// <reference lib="es2022" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export type { CommandResult, DriverName, NetworkOptions, NodeType } from './drivers/driver.js';
export { Cluster } from './cluster.js';
export type { Network } from './network.js';
export type { Node } from './node.js';
export type { MemberEvent, MemberInfo, MemberView, NodeClient } from './node-client.js';
export type {
  ChanceOptions,
  ClusterOptions,
  DelayOptions,
  DiskOptions,
  NodeOptions,
  NodeReference,
  NodeStatus,
  SetupOptions,
  SlowDiskOptions,
  StressOptions,
} from './options.js';
export { createCluster, type ScopeOptions, withCluster } from './scopes.js';
export type { Undo } from './undo.js';
