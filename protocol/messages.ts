export * from './generated/atomix/v1/admin.js';
export * from './generated/atomix/v1/backup.js';
export * from './generated/atomix/v1/client.js';
export * from './generated/atomix/v1/collection.js';
export * from './generated/atomix/v1/common.js';
export * from './generated/atomix/v1/counter.js';
export * from './generated/atomix/v1/elector.js';
export * from './generated/atomix/v1/faults.js';
export * from './generated/atomix/v1/flows.js';
export * from './generated/atomix/v1/lock.js';
export * from './generated/atomix/v1/map.js';
export * from './generated/atomix/v1/multimap.js';
export * from './generated/atomix/v1/peer.js';
export * from './generated/atomix/v1/queue.js';
export * from './generated/atomix/v1/state.js';

import type { Call, Event, Query, Request, Response, Result } from './generated/atomix/v1/client.js';
import type { Envelope, RaftMessage } from './generated/atomix/v1/peer.js';

/** Rises when a write gains a meaning that an earlier node would not give it. */
export const protocolVersion = 1;

export type RequestBody = NonNullable<Request['body']>;
export type ResponseBody = NonNullable<Response['body']>;
export type EnvelopeBody = NonNullable<Envelope['body']>;
export type RaftBody = NonNullable<RaftMessage['body']>;
export type CallCommand = NonNullable<Call['command']>;
export type PrimitiveQuery = NonNullable<Query['query']>;
export type Outcome = NonNullable<Result['outcome']>;
export type EventChange = NonNullable<Event['change']>;

/** The value that goes with one case of a oneof. */
export type CaseValue<Oneof, Case> = Oneof extends { $case: Case; value: infer Value } ? Value : never;

/** A response before it is addressed to a request. */
export type Reply = Omit<Response, 'id' | 'body'> & { body: ResponseBody };

export function reply(body: ResponseBody): Reply {
  return { body, noEffect: false, leaderAddress: '' };
}

/** A reply to a request that certainly changed nothing. */
export function refusal(body: ResponseBody): Reply {
  return { body, noEffect: true, leaderAddress: '' };
}
