// The types of an operation's parameters. Each can be read from text (a URL or a command line) or from JSON.
import { durationPattern } from '../base/duration.js';
import { messageOf } from '../base/errors.js';
import { checkArray, checkInteger, invalid, parseDuration } from '../protocol/checks.js';
import * as schema from './schema.js';

/** Whether a value that arrives as text, in a path, query, body or command line, is a plain string or is JSON. */
export type ParseMode = 'text' | 'json';

export interface Parameter<Value = unknown> {
  readonly description: string;
  readonly schema: schema.Schema;
  readonly isOptional?: boolean;
  /** If true, the parameter may be given as text more than once. */
  readonly isList?: boolean;
  fromText(texts: readonly string[], name: string, parse: ParseMode): Value;
  fromJson(json: unknown, name: string): Value;
}

/** What a caller gave for one parameter. */
export type RawArgument = { readonly texts: readonly string[] } | { readonly json: unknown };
export type Parameters = Readonly<Record<string, Parameter>>;
export type InputOf<Shape extends Parameters> = {
  readonly [Name in keyof Shape]: Shape[Name] extends Parameter<infer Value> ? Value : never;
};

export function text(description: string): Parameter<string> {
  return stringParameter(description, schema.string, (given) => given);
}

export function choice<const Choice extends string>(
  description: string,
  choices: readonly Choice[],
): Parameter<Choice> {
  return stringParameter(description, { ...schema.string, enum: choices }, (given, name) => {
    const chosen = choices.find((other) => other === given);
    if (chosen === undefined) throw invalid(`${name} must be ${choices.join(' or ')}.`);
    return chosen;
  });
}

/** A duration such as `5s`, which is parsed to milliseconds. */
export function duration(description: string): Parameter<number> {
  return stringParameter(description, { ...schema.string, pattern: durationPattern.source }, parseDuration);
}

export function integer(description: string): Parameter<number> {
  const fromJson = (json: unknown, name: string): number => {
    checkInteger(name, json, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    return json as number;
  };
  return {
    description,
    schema: schema.integer,
    fromText: ([given = ''], name) => fromJson(/^\s*[-+]?\d+\s*$/.test(given) ? Number(given) : given, name),
    fromJson,
  };
}

/** A yes or no. In the CLI it is an option without a value, and in a URL `?name` alone means yes. */
export function flag(description: string): Parameter<boolean | undefined> {
  const fromJson = (json: unknown, name: string): boolean => {
    if (typeof json !== 'boolean') throw invalid(`${name} must be true or false.`);
    return json;
  };
  const meanings = new Map([
    ['', true],
    ['true', true],
    ['false', false],
  ]);
  const fromText: Parameter<boolean>['fromText'] = ([given = ''], name) =>
    fromJson(meanings.get(given), name);
  return { description, schema: schema.boolean, isOptional: true, fromText, fromJson };
}

/** A parameter that is always JSON, also where it is given as text. */
export function json(description: string, jsonSchema: schema.Schema): Parameter {
  return {
    description,
    schema: jsonSchema,
    fromText: ([given = ''], name) => parseJson(given, name),
    fromJson: (given) => given,
  };
}

/** A user's value that a primitive stores. It may be any JSON. */
export function value(description: string): Parameter {
  return {
    description,
    schema: schema.anyValue,
    fromText: ([given = ''], name, parse) => (parse === 'json' ? parseJson(given, name) : given),
    fromJson: (json) => json,
  };
}

export function list<Item>(item: Parameter<Item>): Parameter<Item[]> {
  return {
    description: item.description,
    schema: schema.arrayOf(item.schema),
    isList: true,
    fromText: (texts, name, parse) => texts.map((given) => item.fromText([given], name, parse)),
    fromJson(json, name): Item[] {
      checkArray(name, json);
      return (json as unknown[]).map((given) => item.fromJson(given, name));
    },
  };
}

export function optional<Value>(parameter: Parameter<Value>): Parameter<Value | undefined> {
  return { ...parameter, isOptional: true };
}

export function readInput<Shape extends Parameters>(
  shape: Shape,
  rawArguments: ReadonlyMap<string, RawArgument>,
  parse: ParseMode,
): InputOf<Shape> {
  const read = ([name, parameter]: [string, Parameter]): [string, unknown] => {
    const given = rawArguments.get(name);
    if (given === undefined && !parameter.isOptional)
      throw invalid(`${name} is missing. Give ${parameter.description}.`);
    if (given === undefined) return [name, undefined];
    if ('json' in given) return [name, parameter.fromJson(given.json, name)];
    if (given.texts.length > 1 && !parameter.isList)
      throw invalid(`${name} is given more than once. Give it once.`);
    return [name, parameter.fromText(given.texts, name, parse)];
  };
  return Object.fromEntries(Object.entries(shape).map(read)) as InputOf<Shape>;
}

/** Parses JSON, and refuses an integer that parsing would round, such as a 64-bit id. */
export function parseJson(source: string, what: string): unknown {
  let parsed: unknown;
  try {
    parsed = JSON.parse(source);
  } catch (error) {
    throw invalid(`${what} is not JSON (${messageOf(error)}). Correct it, or give it as text.`);
  }
  // The pattern matches whole strings too, so that the digits inside a string are not taken for a number.
  for (const [token] of source.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[-+.\deE]+/g)) {
    const isRounded = /^-?\d{16,}$/.test(token) && String(Number(token)) !== token;
    if (!isRounded) continue;
    throw invalid(`${what} has the number ${token.slice(0, 40)}, which would be rounded. Put it in quotes.`);
  }
  return parsed;
}

function stringParameter<Value>(
  description: string,
  stringSchema: schema.Schema,
  read: (given: string, name: string) => Value,
): Parameter<Value> {
  return {
    description,
    schema: stringSchema,
    fromText: ([given = ''], name) => read(given, name),
    fromJson(json, name): Value {
      if (typeof json !== 'string') throw invalid(`${name} must be a string. Put it in quotes.`);
      return read(json, name);
    },
  };
}
