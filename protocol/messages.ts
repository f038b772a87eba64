export * from './generated/index.js';

import type { Call, Event, Query, Request, Response, Result } from './generated/atomix/v1/client.js';
import type { Envelope, RaftMessage } from './generated/atomix/v1/peer.js';

/**
 * The latest version of the protocol. Increase it whenever a node of an earlier release would treat some call
 * differently, and give that call the new version in its kind's `PrimitiveMessages`.
 */
export const protocolVersion = 2;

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
  /** The version of the protocol that a cluster needs in order to serve the command. Default: 1. */
  versionOfCommand?(command: CommandOf<Name>): number;
  versionOfQuery?(query: QueryOf<Name>): number;
  /**
   * Whether the command must carry the calling handle's identity (its "owner"), because it may acquire or release
   * something that the handle holds, such as a lock or an ephemeral key. Default: true.
   */
  needsOwner?(command: CommandOf<Name>): boolean;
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

/**
 * A client sends this gRPC metadata key to ask for signs of progress. While one of its requests is slow to arrive, the
 * node then sends it empty responses, whose id is 0.
 */
export const progressHeader = 'atomix-progress';
