// Serves the requests of an AtomixClient within its rights. This runs on the node that answers the request, because
// requests name primitives by id, and only that node is sure to know their names. Flow tables are the exception.
import { failed, type Failed } from '../../protocol/errors.js';
import {
  type Call,
  type ClientRights,
  type FlowRequest,
  type ReadBatch,
  refusal,
  reply,
  type RequestBody,
  WriteBatch,
} from '../../protocol/messages.js';
import { isFlowRead } from '../../protocol/primitives/flows.js';
import type { Respond } from '../partition/polls.js';
import { foreignSession, hasRight, readDenied, type Right, writeDenied } from './rights.js';

export interface RestrictedContext {
  readonly rights: ClientRights;
  /** Returns null if no primitive will ever have the id again, and undefined if this node has yet to learn of the id. */
  readonly nameOf: (primitiveId: number) => string | null | undefined;
  readonly newId: () => string;
  /** Serves a request with full rights. */
  readonly serve: (body: RequestBody, respond: Respond) => void;
}

const notKnownYet = failed('Unavailable', 'the node has yet to learn of the primitive.');
const adminOnly = failed('PermissionDenied', 'that request needs the admin certificate.');
/** No primitive has this id. */
const noPrimitiveId = 0;

export function serveRestricted(body: RequestBody, context: RestrictedContext, respond: Respond): void {
  const failure = failureOf(body, context);
  if (failure) return respond(refusal(failure));
  switch (body.$case) {
    case 'write':
      return serveWrite(body.value, context, respond);
    case 'read':
      return serveRead(body.value, context, respond);
    case 'listPrimitives':
      return serveList(body.value, context, respond);
    case 'openSession': {
      const sessionId = body.value.sessionId || sessionPrefixOf(context) + context.newId();
      return context.serve({ $case: 'openSession', value: { ...body.value, sessionId } }, respond);
    }
    default:
      return context.serve(body, respond);
  }
}

/** Returns the reason to refuse a whole request, or null. The calls in a batch are judged one by one later. */
function failureOf(body: RequestBody, context: RestrictedContext): Failed | null {
  switch (body.$case) {
    case 'describePrimitive':
      return hasRight(context.rights, 'read', body.value) ? null : readDenied(body.value);
    case 'openPrimitive':
      return denialOf('write', body.value.name, context);
    case 'poll':
      return failureById('read', body.value.primitiveId, context);
    case 'flows':
      return failureById(rightFor(body.value), body.value.primitiveId, context);
    case 'openSession':
      return body.value.sessionId === '' ? null : sessionFailure(body.value.sessionId, context);
    case 'keepAlive':
    case 'resultPage':
      return sessionFailure(body.value.sessionId, context);
    case 'closeSession':
      return sessionFailure(body.value, context);
    case 'write':
    case 'read':
    case 'listPrimitives':
    case 'describeCluster':
    case 'checkProtocol':
      return null;
    case 'deletePrimitive':
    case 'setNodes':
    case 'declarePrimitive':
    case 'backup':
    case 'restore':
      return adminOnly;
  }
}

function serveWrite(bytes: Uint8Array, context: RestrictedContext, respond: Respond): void {
  let batch: WriteBatch;
  try {
    batch = WriteBatch.decode(bytes);
  } catch {
    // A batch that cannot be decoded is passed on unchecked. That is safe, because the leader cannot decode it either,
    // and refuses it with an error that says what is wrong.
    return context.serve({ $case: 'write', value: bytes }, respond);
  }
  const sessionIds = [batch.sessionId, ...batch.calls.flatMap((call) => call.ownerSession || [])];
  if (sessionIds.some((id) => sessionFailure(id, context))) return respond(refusal(foreignSession));
  const failures = batch.calls.map((call) => callFailure(call, context));
  if (failures.includes(notKnownYet)) return respond(refusal(notKnownYet));
  if (failures.every((failure) => failure === null))
    return context.serve({ $case: 'write', value: bytes }, respond);

  const calls = batch.calls.map((call, position) => (failures[position] ? denied(call, context) : call));
  const protocolVersion = Math.max(2, batch.protocolVersion);
  const value = WriteBatch.encode({ ...batch, protocolVersion, calls }).finish();
  context.serve({ $case: 'write', value }, respond);
}

/** A client may always give up a call, and release what its own session holds. */
function callFailure({ primitiveId, command }: Call, context: RestrictedContext): Failed | null {
  const isHarmless = command?.$case === 'skip' || command?.$case === 'disown';
  return isHarmless ? null : failureById('write', primitiveId, context);
}

/**
 * Returns the `deny` command that replaces a forbidden call in its batch. The result of a `deny` reveals the
 * primitive's name, so the primitive's id is left out unless the client may read that primitive.
 */
function denied(call: Call, context: RestrictedContext): Call {
  const primitiveId = failureById('read', call.primitiveId, context) ? noPrimitiveId : call.primitiveId;
  return { primitiveId, owner: 0, ownerSession: '', command: { $case: 'deny', value: {} } };
}

function serveRead(batch: ReadBatch, context: RestrictedContext, respond: Respond): void {
  const failures = batch.queries.map(({ primitiveId }) => failureById('read', primitiveId, context));
  if (failures.includes(notKnownYet)) return respond(refusal(notKnownYet));
  const queries = batch.queries.map((query, position) =>
    failures[position] ? { ...query, primitiveId: noPrimitiveId } : query,
  );
  context.serve({ $case: 'read', value: { queries } }, (answer) => {
    if (answer.body.$case !== 'results') return respond(answer);
    const results = answer.body.value.results.map((result, position) => ({
      ...result,
      outcome: failures[position] ?? result.outcome,
    }));
    respond(reply({ $case: 'results', value: { ...answer.body.value, results } }));
  });
}

/** A client continues a listing after the last id that it got, so a page with nothing for the client is skipped here. */
function serveList(afterId: number, context: RestrictedContext, respond: Respond): void {
  context.serve({ $case: 'listPrimitives', value: afterId }, (answer) => {
    if (answer.body.$case !== 'primitives') return respond(answer);
    const { primitives: all, hasMore } = answer.body.value;
    const primitives = all.filter(({ name }) => hasRight(context.rights, 'read', name));
    const last = all.at(-1);
    if (primitives.length === 0 && hasMore && last) return serveList(last.id, context, respond);
    respond(reply({ $case: 'primitives', value: { primitives, hasMore } }));
  });
}

function failureById(right: Right, primitiveId: number, context: RestrictedContext): Failed | null {
  const name = context.nameOf(primitiveId);
  if (name === undefined) return notKnownYet;
  // A call on a deleted primitive fails by itself, with the error that says so.
  if (name === null) return null;
  return hasRight(context.rights, 'read', name) ? denialOf(right, name, context) : readDenied();
}

function denialOf(right: Right, name: string, { rights }: RestrictedContext): Failed | null {
  if (hasRight(rights, right, name)) return null;
  return hasRight(rights, 'read', name) ? writeDenied(name) : readDenied(name);
}

function rightFor({ batches }: FlowRequest): Right {
  return batches.every(({ calls }) => calls.every(isFlowRead)) ? 'read' : 'write';
}

/**
 * Refuses a session id that does not start with this client's uid. Any reader of a lock or an election can see the
 * holder's session id, so knowing an id must not be enough to act for that session.
 */
function sessionFailure(sessionId: string, context: RestrictedContext): Failed | null {
  return sessionId.startsWith(sessionPrefixOf(context)) ? null : foreignSession;
}

function sessionPrefixOf({ rights }: RestrictedContext): string {
  return `${rights.uid}.`;
}
