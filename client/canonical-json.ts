import { invalid } from '../protocol/checks.js';
import type { AtomixError } from '../protocol/errors.js';

/** The limit on nesting. It also stops the recursion on a circular value. */
const depthMax = 200;
const needsNoEscaping = /^[ !#-[\]-~]*$/;

/**
 * Encodes a value as JSON with sorted keys, so that equal values have equal bytes. Throws on anything that
 * JSON.stringify would silently change or drop, such as undefined, NaN or a Date.
 */
export function canonicalJson(value: unknown): string {
  return stringify(value, []);
}

function stringify(value: unknown, path: (string | number)[]): string {
  if (typeof value === 'string') return quote(value);
  if (Object.is(value, -0)) throw unsupported(path, '-0');
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return `${value as number}`;
  if (typeof value === 'number') throw unsupported(path, String(value));
  if (typeof value !== 'object')
    throw unsupported(path, value === undefined ? 'undefined' : `a ${typeof value}`);
  if (path.length >= depthMax) throw unsupported([], `circular, or more than ${depthMax} levels deep`);

  if (!isPlain(value)) throw unsupported(path, describeInstance(value));
  if (hasSymbolKey(value)) throw unsupported(path, 'an object with a symbol as a key');

  let text = '';
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++)
      text += `,${stringifyChild(value[index], index, path)}`;
    if (Object.keys(value).length !== value.length) throw unsupported(path, 'an array with named fields');
    return `[${text.slice(1)}]`;
  }
  for (const key of Object.keys(value).sort())
    text += `,${quote(key)}:${stringifyChild(value[key], key, path)}`;
  return `{${text.slice(1)}}`;
}

function stringifyChild(item: unknown, step: string | number, path: (string | number)[]): string {
  path.push(step);
  const text = stringify(item, path);
  path.pop();
  return text;
}

/** Most text needs no escaping, so this avoids the high cost per call of JSON.stringify where it can. */
function quote(text: string): string {
  return needsNoEscaping.test(text) ? `"${text}"` : JSON.stringify(text);
}

/**
 * Whether the value is an array or an object that is no instance of a class. The checks do not compare prototypes with
 * those of this realm, so that a value from another `vm` context passes too.
 */
function isPlain(value: object): value is Record<string, unknown> {
  const prototype = Object.getPrototypeOf(value) as object | null;
  // The prototype of arrays is itself an array, and that of a subclass is not.
  if (Array.isArray(value))
    return Array.isArray(prototype) && !Array.isArray(Object.getPrototypeOf(prototype));
  if (prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, 'isPrototypeOf');
}

function hasSymbolKey(value: object): boolean {
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.some((symbol) => Object.prototype.propertyIsEnumerable.call(value, symbol));
}

function describeInstance(value: object): string {
  const { name = 'Object' } = (value.constructor as { name?: string } | undefined) ?? {};
  return name === 'Object' ? 'an object that inherits from another' : `an instance of ${name}`;
}

function unsupported(path: readonly (string | number)[], found: string): AtomixError {
  const where = ['value', ...path].join('.');
  const remedy = 'Convert it or leave it out, or give a codec.';
  return invalid(`${where} is ${found}, which JSON cannot store. ${remedy}`);
}
