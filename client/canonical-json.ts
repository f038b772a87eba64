import { invalid } from '../protocol/checks.js';
import type { AtomixError } from '../protocol/errors.js';

/** Also what stops a cycle. */
const depthMax = 200;

/** JSON with sorted keys, so that equal values have equal bytes. It throws where JSON.stringify would alter. */
export function canonicalJson(value: unknown): string {
  return write(value, []);
}

function write(value: unknown, path: (string | number)[]): string {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return JSON.stringify(value);
  if (typeof value === 'number' && Number.isFinite(value)) return JSON.stringify(value);
  if (typeof value === 'number') throw refuse(path, String(value));
  if (typeof value !== 'object') throw refuse(path, value === undefined ? 'undefined' : `a ${typeof value}`);
  if (path.length >= depthMax) throw refuse([], `circular, or more than ${depthMax} levels deep`);

  const child = (step: string | number, item: unknown): string => {
    path.push(step);
    const text = write(item, path);
    path.pop();
    return text;
  };
  if (Array.isArray(value)) return `[${Array.from(value, (item, index) => child(index, item)).join()}]`;
  if (!isPlainObject(value)) throw refuse(path, `an instance of ${value.constructor.name}`);
  const fields = Object.keys(value).sort();
  return `{${fields.map((key) => `${JSON.stringify(key)}:${child(key, value[key])}`).join()}}`;
}

/** Goes by the depth of the prototype chain, so that an object from another realm also passes. */
function isPlainObject(value: object): value is Record<string, unknown> {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function refuse(path: readonly (string | number)[], found: string): AtomixError {
  const where = ['value', ...path].join('.');
  return invalid(
    `${where} is ${found}, which JSON cannot store. Convert it or leave it out, or give a codec.`,
  );
}
