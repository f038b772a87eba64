import murmurhash from 'murmurhash';
import { checkArray, checkInteger, checkText, invalid } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { StoredFlow } from '../../protocol/messages.js';
import { appIdMax, bucketCount, checkDeviceId } from '../../protocol/primitives/flows.js';
import { canonicalJson } from '../canonical-json.js';
import {
  type FlowAction,
  type FlowEntry,
  type FlowProgress,
  type FlowRule,
  type FlowRuleOptions,
  flowStates,
  liveTypes,
  type Selector,
} from './flow-types.js';

const priorityMax = 0xffff;
const tableMax = 2 ** 32 - 1;
/** The `appId` is the top 16 bits of a flow's 64-bit id. */
const appIdShift = 48n;
/**
 * A flow's body is stored as a JSON array: first the treatment (the rule's actions), and then these fields. Checkpoints
 * and backups rely on this order, so never change it.
 */
const bodyFields = [
  'permanent',
  'timeout',
  'hardTimeout',
  'reason',
  'state',
  'life',
  'packets',
  'bytes',
  'liveType',
  'lastSeen',
  'errType',
  'errCode',
] as const;
const ruleOptionNames = new Set([
  'deviceId',
  'appId',
  'cookie',
  'priority',
  'selector',
  'treatment',
  'table',
  'permanent',
  'timeout',
  'hardTimeout',
  'reason',
  'created',
]);

/**
 * Returns a new flow rule, with the defaults filled in. Unless `cookie` gives the id, the id is derived from
 * `appId`, `deviceId`, `selector`, `priority` and `table`. By default a rule is permanent, is in table 0,
 * matches every packet and has no actions.
 *
 * @throws {AtomixError} `InvalidArgument` if an option is unknown or invalid, if both or neither of `appId`
 * and `cookie` are given, or if a permanent rule has a `timeout`.
 * @example
 * ```ts
 * const rule = flowRule({
 *   deviceId: 'of:0000000000000001',
 *   appId: 7,
 *   priority: 40_000,
 *   selector: { ethType: 0x0800, ipv4Dst: '10.0.0.0/8' },
 *   treatment: [{ type: 'OUTPUT', port: 2 }],
 * });
 * console.log(rule.permanent); // true
 * ```
 */
export function flowRule(options: FlowRuleOptions): FlowRule {
  checkOptions(options);
  const { deviceId, priority, selector: criteria = {}, treatment = [], table = 0 } = options;
  const { timeout = 0, hardTimeout = 0 } = options;
  const { permanent = timeout === 0, reason = 'NO_REASON', created = Date.now() } = options;
  if (permanent && timeout !== 0) throw invalid('a permanent rule has no timeout. Leave one of them out.');
  const selector = withoutUndefined(criteria);
  const id = idOf({ ...options, selector, table });
  const rule = {
    deviceId,
    id,
    appId: appIdOf(id),
    priority,
    selector,
    treatment,
    table,
    permanent,
    timeout,
    hardTimeout,
    reason,
    created,
  };
  checkRule(rule);
  return rule;
}

/**
 * Returns a new entry that combines a rule with the given fields. By default the state is `PENDING_ADD`, the
 * counters are 0, and `created` is the present time, not the rule's own `created`.
 */
export function flowEntry(
  rule: FlowRule,
  fields: Partial<FlowProgress & Pick<FlowRule, 'created'>> = {},
): FlowEntry {
  const { created = Date.now(), state = 'PENDING_ADD', life = 0, packets = 0, bytes = 0 } = fields;
  const { liveType = 'UNKNOWN', lastSeen = created, errType = -1, errCode = -1 } = fields;
  const progress = { created, state, life, packets, bytes, liveType, lastSeen, errType, errCode };
  // Object.assign is used because a spread that is followed by new fields takes V8 several microseconds.
  return Object.assign({}, rule, progress);
}

/**
 * @internal Returns a stored flow with no body, which is enough to find the flow and to compare creation
 * times.
 */
export function storedIdentity(rule: FlowRule): StoredFlow {
  checkRule(rule);
  const { id, priority, table, selector, created } = rule;
  const signed = BigInt.asIntN(64, id);
  // Nodes divide a device's flows into buckets, which they compare and copy one at a time.
  const bucket = Math.abs(Number(signed % BigInt(bucketCount)));
  const key = escapeNonAscii(`["${signed}",${priority},${table},${canonicalJson(selector)}]`);
  return { key, bucket, appId: appIdOf(id), created, body: '' };
}

/** @internal Encodes an entry for storage. The key and the body are JSON arrays. */
export function storedEntry(given: FlowRule | FlowEntry): StoredFlow {
  const flow = storedIdentity(given);
  const entry = 'state' in given ? given : flowEntry(given, { created: given.created });
  checkProgress(entry);
  const rest = JSON.stringify(bodyFields.map((field) => entry[field]));
  flow.body = escapeNonAscii(`[${canonicalJson(entry.treatment)},${rest.slice(1)}`);
  return flow;
}

/** @internal */
export function entryOf(deviceId: string, { key, body, appId, created }: StoredFlow): FlowEntry {
  const [idText, priority, table, selector] = JSON.parse(key) as unknown[];
  const [treatment, ...rest] = JSON.parse(body) as unknown[];
  const id = BigInt(String(idText));
  const entry: Record<string, unknown> = {
    deviceId,
    id,
    appId,
    priority,
    selector,
    treatment,
    table,
    created,
  };
  for (const [position, field] of bodyFields.entries()) entry[field] = rest[position];
  return entry as unknown as FlowEntry;
}

/** Refuses unknown options. Otherwise a misspelt `selector` would make a rule that matches every packet. */
function checkOptions(options: FlowRuleOptions): void {
  if (typeof options !== 'object' || (options as unknown) === null)
    throw invalid('flowRule takes an object.');
  for (const name in options) {
    if (ruleOptionNames.has(name)) continue;
    throw invalid(`a rule has no option ${JSON.stringify(name)}. It has ${[...ruleOptionNames].join(', ')}.`);
  }
  checkDeviceId(options.deviceId);
  checkInteger('priority', options.priority, 0, priorityMax);
  checkInteger('table', options.table ?? 0, 0, tableMax);
}

function withoutUndefined(selector: Selector): Selector {
  const isSparse = typeof selector === 'object' && Object.values({ ...selector }).includes(undefined);
  if (!isSparse) return selector;
  return Object.fromEntries(Object.entries(selector).filter(([, value]) => value !== undefined));
}

function idOf({ appId, cookie, deviceId, selector, priority, table }: FlowRuleOptions): bigint {
  if ((appId === undefined) === (cookie === undefined))
    throw invalid('a rule needs an appId or a cookie, and not both.');
  if (cookie !== undefined) return BigInt.asIntN(64, checkedId(cookie));
  checkInteger('appId', appId, 0, appIdMax);
  const identity = `[${JSON.stringify(deviceId)},${canonicalJson(selector)},${priority},${table}]`;
  // Given a string, the library would encode it with a TextEncoder, which is slower.
  const hash = murmurhash.v3(Buffer.from(identity));
  return BigInt.asIntN(64, (BigInt(appId) << appIdShift) | BigInt(hash));
}

function appIdOf(id: bigint): number {
  return Number(BigInt.asUintN(64, id) >> appIdShift);
}

function checkedId(id: unknown): bigint {
  if (typeof id === 'bigint' && (BigInt.asIntN(64, id) === id || BigInt.asUintN(64, id) === id)) return id;
  throw invalid("a flow's id or cookie must be a bigint of 64 bits. Make rules with flowRule.");
}

function checkRule(rule: FlowRule): void {
  const { id, deviceId, priority, table, selector, treatment, permanent, reason } = rule;
  checkedId(id);
  checkDeviceId(deviceId);
  checkInteger('priority', priority, 0, priorityMax);
  checkInteger('table', table, 0, tableMax);
  if (typeof selector !== 'object' || selector === null || Array.isArray(selector))
    throw invalid('a selector must be an object.');
  checkArray('a treatment', treatment);
  if (!treatment.every((action) => typeof (action as FlowAction | null)?.type === 'string'))
    throw invalid("each action of a treatment must be an object with a type, such as { type: 'DROP' }.");
  if (typeof permanent !== 'boolean') throw invalid('permanent must be true or false.');
  for (const field of ['timeout', 'hardTimeout', 'created'] as const)
    checkInteger(field, rule[field], 0, Number.MAX_SAFE_INTEGER);
  checkText('reason', reason, limits.nameBytes);
}

function checkProgress(entry: FlowProgress): void {
  if (!flowStates.includes(entry.state)) throw invalid(`state must be one of ${flowStates.join(', ')}.`);
  if (!liveTypes.includes(entry.liveType)) throw invalid(`liveType must be one of ${liveTypes.join(', ')}.`);
  for (const field of ['life', 'packets', 'bytes', 'lastSeen', 'errType', 'errCode'] as const) {
    checkInteger(field, entry[field], -1, Number.MAX_SAFE_INTEGER);
  }
}

/** Escapes every character outside ASCII, so that the string's length equals its size in bytes. */
function escapeNonAscii(json: string): string {
  return json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
