/// <reference lib="es2022" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { AtomixError, type ErrorCode } from '../protocol/errors.js';
export type { WorkQueueSettings } from '../protocol/primitives/queue.js';
export type { Atomix, PrimitiveInfo } from './atomix.js';
export type { Mode } from './calls/coroutine.js';
export { bytesCodec, type Codec, jsonCodec, stringCodec } from './codec.js';
export type { CollectionEvent, MultisetEntry } from './collections/collection-view.js';
export type { CollectionView, MultisetView } from './collections/collection-view.js';
export type { MultimapMapView } from './collections/multimap-map-view.js';
export { connect } from './connect.js';
export type { CallbackOptions, Cancellable, Executor } from './events/callbacks.js';
export type { EventStream } from './events/event-stream.js';
export type { MapWatch } from './events/map-watch.js';
export type { FlowDevice } from './flows/flow-device.js';
export { flowEntry, flowRule } from './flows/flow-rule.js';
export type {
  DeviceReplicas,
  FlowAction,
  FlowEntry,
  FlowRule,
  FlowRuleOptions,
  FlowState,
  FlowTableSettings,
  Selector,
} from './flows/flow-types.js';
export type { RegisterOptions, Registration } from './holding/registration.js';
export type { CallOptions, CodecOptions, ConnectOptions, OpenOptions, TlsOptions } from './options.js';
export type { PrimitiveStatus, StatusChangeListener } from './primitive-status.js';
export { AtomicCounter } from './primitives/atomic-counter.js';
export { AtomicLock, type LockGrant, type LockKeyOptions } from './primitives/atomic-lock.js';
export { AtomicMap } from './primitives/atomic-map.js';
export type {
  MapCheck,
  MapEvent,
  MapEventOptions,
  MapIncrementResult,
  MapOperation,
  MapOperationResult,
  MapRangeOptions,
  MapWriteOptions,
  MapWriteResult,
} from './primitives/atomic-map-types.js';
export { AtomicValue, type ValueEvent } from './primitives/atomic-value.js';
export {
  ConsistentMultimap,
  type ConsistentMultimapEvent,
  type VersionedValues,
} from './primitives/consistent-multimap.js';
export type { DistributedPrimitive, PrimitiveType } from './primitives/distributed-primitive.js';
export { DistributedSet, type SetEvent } from './primitives/distributed-set.js';
export { FlowTable } from './primitives/flow-table.js';
export { type IndexedEntry, IndexedMap, type IndexedMapEvent } from './primitives/indexed-map.js';
export { AsyncLeaderElector, type LeaderElector } from './primitives/leader-elector.js';
export type {
  Lead,
  Leader,
  LeaderElectorOptions,
  Leadership,
  LeadershipChange,
} from './primitives/leader-elector-types.js';
export { AsyncDistributedMultimap, type DistributedMultimap } from './primitives/multimap.js';
export type { MultimapEvent, MultimapOptions } from './primitives/multimap-base.js';
export { AsyncDistributedMultiset, type DistributedMultiset } from './primitives/multiset.js';
export { WorkQueue } from './primitives/work-queue.js';
export type {
  AddOptions,
  DeadLetter,
  EnqueueResult,
  ReleaseOptions,
  StopProcessingOptions,
  TakeOptions,
  Task,
  TaskContext,
  TaskReference,
  WorkQueueStats,
} from './primitives/work-queue-types.js';
export type { Versioned } from './values.js';
