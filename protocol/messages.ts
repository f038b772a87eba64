export * from './generated/index.js';

import type { Call, Event, Query, Request, Response, Result } from './generated/atomix/v1/client.js';
import type { Envelope, RaftMessage } from './generated/atomix/v1/peer.js';

/** Increase this version whenever a node of an earlier release would apply some write differently. */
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

/** The name of a primitive's case in the Call, Query and Result messages. */
export type WireName = PrimitiveQuery['$case'];
export type CommandOf<Name extends WireName> = CaseValue<CallCommand, Name>;
export type QueryOf<Name extends WireName> = CaseValue<PrimitiveQuery, Name>;

/**
 * What the client and the node both know about the messages of one kind of primitive. The client runs the checks
 * before it sends, and the leader runs them again. A check throws an AtomixError for a message that it refuses.
 */
export interface PrimitiveMessages<Name extends WireName = WireName> {
  readonly wireName: Name;
  checkCommand(command: CommandOf<Name>): void;
  checkQuery?(query: QueryOf<Name>): void;
}

/** A response without its request id. */
export type Reply = Omit<Response, 'id' | 'body'> & { body: ResponseBody };

export function reply(body: ResponseBody): Reply {
  return { body, noEffect: false, leaderAddress: '' };
}

/** A reply to a request that certainly changed nothing. */
export function refusal(body: ResponseBody): Reply {
  return { body, noEffect: true, leaderAddress: '' };
}
