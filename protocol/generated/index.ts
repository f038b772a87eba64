// Made by `npm run generate`. Do not edit.

export * from './atomix/v1/admin.js';
export * from './atomix/v1/backup.js';
export * from './atomix/v1/client.js';
export * from './atomix/v1/collection.js';
export * from './atomix/v1/common.js';
export * from './atomix/v1/counter.js';
export * from './atomix/v1/elector.js';
export * from './atomix/v1/faults.js';
export * from './atomix/v1/flows.js';
export * from './atomix/v1/indexed_map.js';
export * from './atomix/v1/lock.js';
export * from './atomix/v1/map.js';
export * from './atomix/v1/multimap.js';
export * from './atomix/v1/peer.js';
export * from './atomix/v1/queue.js';
export * from './atomix/v1/state.js';
