// Which options each kind of call has, for `checkOptions`.
import type { OptionRules } from './check-options.js';

const callNames = ['timeoutMs', 'signal'];
const rangeNames = ['prefix', 'startKey', 'endKey'];
const selectionNames = [...rangeNames, 'limit', 'reverse'];

/** Returns the rules of a call that has these options besides `timeoutMs` and `signal`. */
export function rulesWith(...names: string[]): OptionRules {
  return { names: [...callNames, ...names] };
}

export function refuse(names: readonly string[], remedy: string): Record<string, string> {
  return Object.fromEntries(names.map((name) => [name, remedy]));
}

export const callRules: OptionRules = rulesWith();
export const callbackRules: OptionRules = rulesWith('executor', 'onError');

const filterNames = [
  'key',
  'keys',
  'range',
  'match',
  'pattern',
  'filter',
  'where',
  'topic',
  'appId',
  'deviceId',
];
const conditionNames = ['fencingToken', 'ifVersion'];
const boundNames = ['start', 'end', 'from', 'to', 'before', 'after', 'gt', 'gte', 'lt', 'lte'];
const keyBoundNames = ['fromKey', 'toKey', 'minKey', 'maxKey'];
const indexNames = ['index', 'startIndex', 'endIndex', 'fromIndex', 'toIndex', 'beforeIndex', 'afterIndex'];
const ageNames = ['olderThan', 'olderThanMs', 'newerThan', 'newerThanMs', 'since', 'until', 'maxAgeMs'];
const exceptionNames = ['keep', 'keepLast', 'except', 'exclude', 'dryRun'];
/** Names by which a caller may try to spare some items, and which no call that removes items has. */
const sparingNames = [
  ...filterNames,
  ...conditionNames,
  ...keyBoundNames,
  ...indexNames,
  ...ageNames,
  ...exceptionNames,
];

/** For a call that empties a primitive. It must not ignore an option that was meant to spare something. */
export const wipeRules: OptionRules = {
  names: callNames,
  refused: refuse([...selectionNames, ...boundNames, ...sparingNames], 'The call would remove everything.'),
  isDestructive: true,
};

export const mapClearRules: OptionRules = {
  ...rulesWith(...selectionNames),
  refused: refuse(sparingNames, 'Choose the keys with prefix, startKey and endKey.'),
  isDestructive: true,
};
export const mapListRules: OptionRules = rulesWith(...selectionNames);
export const mapEventRules: OptionRules = rulesWith('key', ...rangeNames);
export const mapWatchRules: OptionRules = {
  ...mapEventRules,
  refused: refuse(['limit', 'reverse'], 'A watch follows every key of its range.'),
};

export const acquireRules: OptionRules = {
  names: callNames,
  refused: {
    ...refuse(['key', 'permits'], 'Use lockKey(key, { permits }).'),
    waitMs: 'Use timeoutMs, or tryLock(waitMs).',
  },
};

export const unlockRules: OptionRules = {
  names: callNames,
  refused: { key: 'Call unlock() on the grant that lockKey returned.' },
};
