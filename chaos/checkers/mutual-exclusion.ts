// Checks locks and leader elections. A lock's fencing token and a leader's term follow the same rules, so both are
// called the token here. A call's output is the token (null if there is none) and, for an election, the leader's name.
// `line` and `endLine` are positions in the history file, so comparing them tells what happened first.
import { groupBy } from '../../base/group-by.js';
import type { Call, Note, PrimitiveHistory } from '../history/history.js';
import { type Finding, formatValue, violation } from './finding.js';
import { findContradiction, type Hold, holdsOf, notesByKey } from './holds.js';

export function* checkMutualExclusion({ name, calls, notes }: PrimitiveHistory): Generator<Finding> {
  const held = notesByKey(notes, 'held');
  // A release has no output, so it says nothing about the token.
  const answered = calls.filter(({ outcome, output }) => outcome === 'ok' && output.length > 0);
  for (const [key, ofKey] of groupBy(answered, (call) => call.key)) {
    // The key is an election's topic or a lock's key. The lock itself records the empty key.
    const description = key === '' ? name : `${formatValue(key)} of ${name}`;
    const callsWithToken = ofKey.filter(({ output: [token] }) => token !== null);
    const finding =
      findSharedToken(description, callsWithToken) ??
      findOverlap(description, ofKey, held.get(key) ?? []) ??
      findDecreasingToken(description, callsWithToken);
    if (finding) yield finding;
  }
}

/** Finds a token that was granted twice, or that two calls saw with different holders. */
function findSharedToken(description: string, callsWithToken: readonly Call[]): Finding | null {
  for (const [token, calls] of groupBy(callsWithToken, tokenOf)) {
    const grants = calls.filter(isGrant);
    const named = calls.filter((call) => leaderOf(call) !== undefined);
    const conflicting = named.find((call) => leaderOf(call) !== leaderOf(named[0]));
    if (grants.length < 2 && !conflicting) continue;
    const evidence = grants.length > 1 ? grants : [named[0], conflicting];
    return violation('TwoHolders', `The token ${token} of ${description} had two holders.`, evidence);
  }
  return null;
}

/** Finds a grant, or a read of another token, that happened while some process certainly held the lock or led. */
function findOverlap(description: string, calls: readonly Call[], notes: readonly Note[]): Finding | null {
  const contradicts = (call: Call, { grant }: Hold): boolean =>
    isGrant(call) || (call.isRead && call.line > grant.endLine && call.output[0] !== grant.output[0]);
  const found = findContradiction(holdsOf(calls.filter(isGrant), notes), calls, contradicts);
  if (found === null) return null;
  const { grant, conflicting, until } = found;
  const action = conflicting.isRead
    ? `read the token ${formatValue(conflicting.output[0])} of`
    : 'was granted';
  const message = `Process ${conflicting.process} ${action} ${description} while process ${grant.process} held it.`;
  return violation('TwoHolders', message, [grant, conflicting, until]);
}

/**
 * Finds a token that went backwards. A grant's token must not be below the token of the previous grant, and no call
 * may see a token below the highest token that had been seen when the call began.
 */
function findDecreasingToken(description: string, callsWithToken: readonly Call[]): Finding | null {
  const moments = callsWithToken.flatMap((call) => [call.line, call.endLine].map((line) => ({ call, line })));
  let highest: Call | undefined;
  let lastGrant: Call | undefined;
  for (const { call, line } of moments.sort((a, b) => a.line - b.line)) {
    const isStart = line === call.line;
    const grantBefore = isGrant(call) ? lastGrant : undefined;
    const floor = isStart ? highest : grantBefore;
    if (floor && tokenOf(call) < tokenOf(floor)) {
      const message = `The token of ${description} fell from ${tokenOf(floor)} to ${tokenOf(call)}.`;
      return violation('TokenFell', message, [floor, call]);
    }
    if (isStart) continue;
    if (isGrant(call)) lastGrant = call;
    if (!highest || tokenOf(call) > tokenOf(highest)) highest = call;
  }
  return null;
}

function isGrant(call: Call): boolean {
  return call.function === 'acquire' && call.output[0] !== null;
}

function tokenOf({ output: [token] }: Call): number {
  return Number(token);
}

function leaderOf(call: Call | undefined): unknown {
  return call?.output[1];
}
