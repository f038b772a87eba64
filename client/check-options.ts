// Finds the options that a call would drop in silence, although the caller plainly meant something by them.
import { distance } from 'fastest-levenshtein';
import { describeValue, invalid } from '../protocol/checks.js';

export interface OptionRules {
  readonly names: readonly string[];
  /** Options that the call lacks and that would do harm if they were ignored, each with its remedy. */
  readonly refused?: Readonly<Record<string, string>>;
  /** Whether the call removes data wholesale, and so must not go ahead with a stray argument. */
  readonly isDestructive?: boolean;
}

/** What other libraries call our options, in the form that `simplify` gives. */
const synonyms: Readonly<Record<string, readonly string[] | undefined>> = {
  address: ['addresses', 'url', 'endpoint', 'endpoints', 'host', 'hosts'],
  signal: ['abortsignal'],
  ttlMs: ['ex', 'px', 'expire', 'expiresin', 'expiry', 'timetolive'],
  ifVersion: ['expectedversion', 'prevversion', 'revision'],
  fencingToken: ['fence', 'fencing', 'fencetoken'],
  prefix: ['keyprefix', 'startswith'],
  startKey: ['start', 'from', 'gte', 'gt', 'after'],
  endKey: ['end', 'to', 'lte', 'lt', 'before', 'rangeend'],
  reverse: ['descending'],
  deduplicationId: ['jobid', 'dedupid', 'dedupeid', 'dedupkey', 'idempotencykey'],
  nodes: ['replicas', 'servers'],
  port: ['baseport'],
};

const warningsMax = 100;
const warnings = new Set<string>();

/**
 * Refuses an unknown option that is close to a real one. Any other unknown option draws one warning and is ignored,
 * because a program may pass one object to several kinds of call.
 */
export function checkOptions(options: unknown, rules: OptionRules): void {
  if (options === undefined || options === null) return;
  if (typeof options !== 'object' || Array.isArray(options)) return refuseNonObject(options, rules);
  if (options instanceof AbortSignal) throw invalid('options must be an object. Write { signal }.');
  // A promise or a collection is refused, because `Object.keys` does not see its content. The call would otherwise
  // remove data as if it had been given no options.
  if (rules.isDestructive && ('then' in options || Symbol.iterator in options))
    throw invalid('options must be a plain object, and this is a promise or a collection.');
  const given = options as Record<string, unknown>;
  for (const name of Object.keys(given)) {
    if (!rules.names.includes(name)) checkUnknown(name, given, rules);
  }
  const { signal } = given;
  if (signal && typeof (signal as Partial<AbortSignal>).addEventListener !== 'function')
    throw invalid(
      `signal must be an AbortSignal, and this is ${describeValue(signal)}. Pass controller.signal.`,
    );
}

function refuseNonObject(options: unknown, { names, isDestructive }: OptionRules): void {
  const problem = `options must be an object, and this is ${describeValue(options)}`;
  // An array's `map` or `forEach` passes each item's index, which lands where a call expects its options.
  if (typeof options === 'number' && !isDestructive)
    return warnOnce('a number in the place of options is ignored.');
  throw invalid(`${problem}. The options are ${names.join(', ')}.`);
}

function checkUnknown(name: string, given: Record<string, unknown>, { names, refused }: OptionRules): void {
  const problem = `this call has no option ${JSON.stringify(name)}`;
  if (refused && Object.hasOwn(refused, name)) throw invalid(`${problem}. ${refused[name]}`);
  if (given[name] === undefined) return;
  const meant = names.find((real) => given[real] === undefined && isClose(name, real));
  if (meant !== undefined) throw invalid(`${problem}. Did you mean ${meant}?`);
  warnOnce(`the option ${JSON.stringify(name)} is ignored by a call that does not have it.`);
}

function isClose(given: string, real: string): boolean {
  const [simpleGiven, simpleReal] = [simplify(given), simplify(real)];
  if (synonyms[real]?.includes(simpleGiven)) return true;
  const [lowerGiven, lowerReal] = [given.toLowerCase(), real.toLowerCase()];
  return isTypoOf(simpleGiven, simpleReal) || isTypoOf(lowerGiven, lowerReal);
}

/**
 * Whether `given` looks like a misspelling of `real`. Longer names may differ by more edits. A name of under five
 * letters matches only if it has the same letters, because it is one edit away from many unrelated words.
 */
function isTypoOf(given: string, real: string): boolean {
  const sorted = (word: string): string => [...word].sort().join('');
  const edits = distance(given, real);
  if (edits <= 2 && sorted(given) === sorted(real)) return true;
  return edits <= Number(real.length >= 5) + Number(real.length >= 9);
}

/** Drops what people tend to leave out or vary: case, separators, a leading "if" and a unit. */
function simplify(name: string): string {
  return name
    .replace(/[-_]/g, '')
    .toLowerCase()
    .replace(/^if|(in)?(ms|millis|milliseconds|secs?|seconds)$/g, '');
}

function warnOnce(message: string): void {
  if (warnings.has(message) || warnings.size >= warningsMax) return;
  warnings.add(message);
  process.emitWarning(message, 'AtomixWarning');
}
