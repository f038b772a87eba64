// A leader validates each request here before it reaches the log or the state. A failed check throws an AtomixError.
import { messageOf } from '../../base/errors.js';
import {
  checkId,
  checkInteger,
  checkName,
  checkSessionTimeout,
  checkSize,
  invalid,
  unknownOperation,
} from '../../protocol/checks.js';
import { checkKeyRange } from '../../protocol/key-range.js';
import { limits } from '../../protocol/limits.js';
import {
  type Declaration,
  type NodeList,
  type PrimitivePiece,
  protocolVersion,
  type ReadBatch,
  type RequestBody,
  type RestoreStep,
  WriteBatch,
} from '../../protocol/messages.js';
import type { StateMachine } from '../primitives/state-machine.js';
import { checkCommand, checkQuery, typeByKind, versionOfCommand } from '../primitives/primitive-types.js';
import type { PrimitiveRegistry } from './primitive-registry.js';

/** Far enough below 2^53 that adding to a sequence number never loses precision. */
const sequenceMax = 2 ** 50;

export function checkWrite(bytes: Uint8Array): WriteBatch {
  checkSize('a batch', bytes.byteLength, limits.requestBytes);
  const batch = decodeBatch(bytes);
  // A batch from a later release may hold calls that this release would misread.
  if (batch.protocolVersion > protocolVersion) throw unknownOperation();
  checkId(batch.sessionId);
  checkInteger("a batch's number of calls", batch.calls.length, 1, limits.batchCalls);
  checkInteger('settled_sequence', batch.settledSequence, 0, sequenceMax);
  const lastSequence = batch.firstSequence + batch.calls.length - 1;
  checkInteger('first_sequence', batch.firstSequence, batch.settledSequence + 1, sequenceMax);
  checkInteger(
    'the number of unsettled calls',
    lastSequence - batch.settledSequence,
    1,
    limits.clientCallsInFlight,
  );
  for (const { command, ownerSession } of batch.calls) {
    checkCommand(command);
    checkId(ownerSession);
    // A replica of an earlier release relies on the batch's version to know that it cannot apply the calls.
    if (command && versionOfCommand(command) > Math.max(1, batch.protocolVersion))
      throw invalid("a call needs a later protocol than its batch's protocol_version.");
  }
  return batch;
}

export function checkRequest(body: Exclude<RequestBody, { $case: 'write' }>): void {
  switch (body.$case) {
    case 'read':
      return checkRead(body.value);
    case 'openSession':
      checkId(body.value.sessionId);
      return checkSessionTimeout(body.value.timeoutMs);
    case 'keepAlive':
      checkInteger('settled_sequence', body.value.settledSequence, 0, sequenceMax);
      return checkId(body.value.sessionId);
    case 'closeSession':
      return checkId(body.value);
    case 'openPrimitive':
      return checkDeclaration({ ...body.value, settings: {} });
    case 'declarePrimitive':
      return checkDeclaration(body.value);
    case 'describePrimitive':
      return checkName(body.value);
    case 'setNodes':
      return checkNodeList(body.value);
    case 'poll':
      checkKeyRange(body.value.range);
      return checkSize('a key', Buffer.byteLength(body.value.key ?? ''), limits.keyBytes);
    case 'backup':
      return checkId(body.value.cursorId);
    case 'restore':
      return checkRestore(body.value);
    case 'checkProtocol':
    case 'resultPage':
    case 'listPrimitives':
    case 'deletePrimitive':
    case 'describeCluster':
    case 'flows':
      return;
  }
}

/** The version of the protocol that every replica needs in order to apply a request other than a write. */
export function versionOfRequest(body: RequestBody): number {
  const creates = body.$case === 'openPrimitive' || body.$case === 'declarePrimitive';
  return creates ? (typeByKind(body.value.kind)?.protocolVersion ?? 1) : 1;
}

export function checkNodeList({ nodes, replicationFactor, clientCount }: NodeList): void {
  checkInteger('the number of nodes', nodes.length, 1, limits.nodes);
  checkInteger('the number of client nodes', clientCount, 0, nodes.length - 1);
  checkInteger('the replication factor', replicationFactor, 1, limits.nodes);
  for (const field of ['id', 'name', 'peerAddress'] as const) {
    const values = new Set(nodes.map((node) => node[field]));
    if (values.size < nodes.length || values.has('')) throw invalid(`each node needs its own ${field}.`);
  }
}

/**
 * Prepares the pieces of a backup for this partition: releases what the old cluster's sessions held, and moves
 * deadlines to this log's clock. `primitives` must have applied all earlier pieces. Each piece is also tried on a
 * scratch state machine, because a page that threw while being applied from the log would stop every replica.
 */
export function adaptBackupPieces(
  pieces: readonly PrimitivePiece[],
  primitives: PrimitiveRegistry,
  nowMs: number,
): PrimitivePiece[] {
  const scratchMachines = new Map<string, StateMachine>();
  return pieces.map(({ name, kind, page, timeMs }) => {
    const type = typeByKind(kind);
    if (type === undefined) throw unknownOperation();
    checkName(name);
    const key = `${kind}/${name}`;
    const loaded = primitives.findByName(name);
    const earlier = scratchMachines.get(key) ?? (loaded?.type === type ? loaded.machine : undefined);
    try {
      const adaptedPage = type.adaptBackupPage?.(page, nowMs - timeMs, earlier) ?? page;
      const scratch = type.create();
      scratch.restore(adaptedPage);
      type.checkSettings?.(scratch.settings ?? {});
      scratchMachines.set(key, scratch);
      return { name, kind, page: adaptedPage, timeMs: nowMs };
    } catch (error) {
      throw invalid(`the backup's copy of ${JSON.stringify(name)} cannot be read (${messageOf(error)}).`);
    }
  });
}

function checkRestore({ restoreId, step }: RestoreStep): void {
  checkId(restoreId);
  if (restoreId === '') throw invalid('a restore needs an id.');
  if (step === undefined) throw unknownOperation();
  // The limit leaves the bumped counters room to grow below 2^53, where numbers lose precision.
  if (step.$case === 'finish')
    checkInteger('the epoch bump', step.value.floor + step.value.margin, 1, 2 ** 52);
}

function checkRead({ queries }: ReadBatch): void {
  checkInteger("a batch's number of queries", queries.length, 1, limits.batchCalls);
  for (const { query } of queries) checkQuery(query);
}

function checkDeclaration({ name, kind, settings }: Declaration): void {
  const type = typeByKind(kind);
  if (type === undefined) throw unknownOperation();
  checkName(name);
  if (type.checkSettings) type.checkSettings(settings);
  else if (Object.keys(settings).length > 0) throw invalid(`the kind ${kind} has no settings.`);
}

function decodeBatch(bytes: Uint8Array): WriteBatch {
  try {
    return WriteBatch.decode(bytes);
  } catch (error) {
    throw invalid(`the write is not a WriteBatch message (${messageOf(error)}).`);
  }
}
