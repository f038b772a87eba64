// The REST routes, their OpenAPI document and the commands are all made from these descriptions.
import { messageOf } from '../base/errors.js';
import type { Atomix } from '../client/atomix.js';
import type { Codec } from '../client/codec.js';
import type { CallOptions } from '../client/options.js';
import type { SharedSessions } from '../client/session/shared-sessions.js';
import type { InputOf, Parameters } from './parameters.js';
import type { Schema } from './schema.js';

export interface Context {
  /** The primitive's, if the operation has one. */
  readonly name: string;
  /** What its handles take belongs to the caller's session, if there is one. */
  readonly atomix: Atomix;
  /** What its handles take ends with them. */
  readonly transient: Atomix;
  readonly sessions: SharedSessions;
  readonly options: CallOptions & { readonly codec: Codec<unknown> };
  /** Gets the signal that tells of the end of a hold which the operation has won. */
  readonly onHold: (lost: AbortSignal) => void;
  /** Has the handle closed once the result has been given. */
  readonly keep: <Handle extends AsyncDisposable>(opening: Promise<Handle>) => Promise<Handle>;
}

export interface OperationInfo<Shape extends Parameters = Parameters> {
  /** Its command. */
  readonly verb: string;
  readonly summary: string;
  /** Such as `GET /{key}`, below the path of its group. A last word `204` gives the status of its success. */
  readonly routes: readonly string[];
  /** In a command, those that are needed are arguments, in this order, and the rest are options. */
  readonly parameters?: Shape;
  /** The parameter that a request's whole body is. Without one, a body is a JSON object of parameters. */
  readonly body?: string;
  /** Left out if it returns nothing. A result of null is an empty body too. */
  readonly returns?: Schema;
  /** A result that is a string is sent as it is, without quotes. */
  readonly isText?: boolean;
  /** The one field of the result that a command prints, unless it is asked for JSON. */
  readonly shows?: string;
  /** Whether it acts for a session: always, or otherwise for the node that is asked. */
  readonly session?: 'needed' | 'optional';
  /** Without a session, its command keeps what it took until it is stopped. */
  readonly holds?: boolean;
}

export interface Operation extends OperationInfo {
  /** A listing is an async iterable, so that it is never held whole. */
  run(context: Context, input: Readonly<Record<string, unknown>>): Promise<unknown>;
}

export interface OperationGroup {
  /** Empty if its operations are commands by themselves. */
  readonly command: string;
  readonly summary: string;
  /** Below /v1. It has `{name}` if the group is a kind of primitive. */
  readonly path: string;
  /** Whether it stores values, and so has a codec. */
  readonly hasValues: boolean;
  readonly operations: readonly Operation[];
}

type Run<Handle, Shape extends Parameters> = (
  handle: Handle,
  input: InputOf<Shape>,
  options: CallOptions,
  context: Context,
) => unknown;

type Define<Handle> = <Shape extends Parameters>(
  info: OperationInfo<Shape>,
  run: Run<Handle, Shape>,
) => Operation;

/** Gives a function that describes an operation on the handles that `open` makes. */
export function operationsOn<Handle>(open: (context: Context) => Handle | Promise<Handle>): Define<Handle> {
  return <Shape extends Parameters>(info: OperationInfo<Shape>, run: Run<Handle, Shape>): Operation => ({
    ...info,
    async run(context, input): Promise<unknown> {
      const { timeoutMs, signal } = context.options;
      return run(await open(context), input as InputOf<Shape>, { timeoutMs, signal }, context);
    },
  });
}

/** What a primitive without settings has for `create`. Opening it does the work. */
export function creation<Handle>(define: Define<Handle>): Operation {
  return define({ verb: 'create', summary: 'create it if need be', routes: ['POST /'] }, () => null);
}

/** A field that the codec cannot read becomes null, so that a write which returns one does not seem to fail. */
export function readable<Item extends object>(item: Item | null): object | null {
  if (item === null) return null;
  const copy: Record<string, unknown> = {};
  for (const field of Object.keys(item)) {
    try {
      copy[field] = item[field as keyof Item];
    } catch (error) {
      Object.assign(copy, { [field]: null, unreadable: messageOf(error) });
    }
  }
  return copy;
}

export async function* mapItems<From, To>(
  items: AsyncIterable<From>,
  convert: (item: From) => To,
): AsyncGenerator<To> {
  for await (const item of items) yield convert(item);
}

export function isListing(result: unknown): result is AsyncIterable<unknown> {
  return typeof result === 'object' && result !== null && Symbol.asyncIterator in result;
}
