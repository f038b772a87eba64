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
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return `${value as number}`;
  if (typeof value === 'number') throw unsupported(path, String(value));
  if (typeof value !== 'object')
    throw unsupported(path, value === undefined ? 'undefined' : `a ${typeof value}`);
  if (path.length >= depthMax) throw unsupported([], `circular, or more than ${depthMax} levels deep`);

  let text = '';
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++)
      text += `,${stringifyChild(value[index], index, path)}`;
    return `[${text.slice(1)}]`;
  }
  if (!isPlainObject(value)) throw unsupported(path, `an instance of ${value.constructor.name}`);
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

/** Checks the length of the prototype chain, so that an object from another realm (a `vm` context) passes too. */
function isPlainObject(value: object): value is Record<string, unknown> {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function unsupported(path: readonly (string | number)[], found: string): AtomixError {
  const where = ['value', ...path].join('.');
  const remedy = 'Convert it or leave it out, or give a codec.';
  return invalid(`${where} is ${found}, which JSON cannot store. ${remedy}`);
}
