/// <reference lib="esnext.disposable" preserve="true" />
export { AtomixError, type ErrorCode } from '../protocol/errors.js';
export type { Atomix } from './atomix.js';
export { bytesCodec, type Codec, jsonCodec, stringCodec } from './codec.js';
export { connect } from './connect.js';
export type { CallOptions, CodecOptions, ConnectOptions, OpenOptions, TlsOptions } from './options.js';
export { AtomicMap } from './primitives/atomic-map.js';
export type {
  MapEvent,
  MapEventOptions,
  MapOperation,
  MapOperationResult,
  MapWriteResult,
} from './primitives/atomic-map-types.js';
export type {
  DistributedPrimitive,
  PrimitiveStatus,
  PrimitiveType,
  StatusChangeListener,
} from './primitives/distributed-primitive.js';
export type { EventStream } from './primitives/event-stream.js';
export type { Versioned } from './primitives/values.js';
