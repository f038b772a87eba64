// An operation describes one action on a primitive, such as a map's `put`. The REST routes, their OpenAPI document and
// the CLI's commands are all generated from these descriptions.
import { messageOf } from '../base/errors.js';
import type { Atomix } from '../client/atomix.js';
import type { Codec } from '../client/codec.js';
import type { CallOptions } from '../client/options.js';
import type { SharedSessions } from '../client/session/shared-sessions.js';
import type { InputOf, Parameters } from './parameters.js';
import { integer, type Schema } from './schema.js';

export interface OperationContext {
  /** The primitive's name, if the operation is on a primitive. */
  readonly name: string;
  /** Locks, candidacies and tasks that are acquired through this client belong to the caller's session, if any. */
  readonly atomix: Atomix;
  /** Whatever is acquired through this client is released when its handle closes. */
  readonly transientClient: Atomix;
  readonly sessions: SharedSessions;
  readonly hasSession: boolean;
  readonly options: CallOptions & { readonly codec?: Codec<unknown> };
  /** An operation that acquires a lock or a leadership calls this with the signal that aborts when the hold ends. */
  readonly onHold: (lostSignal: AbortSignal) => void;
  /** A write calls this with the version that it gave its entry, which REST sends in a header. */
  readonly onVersion: (version: number) => void;
  /** Keeps a handle open until the result has been delivered, and then closes it. */
  readonly keepOpen: <Handle extends AsyncDisposable>(opening: Promise<Handle>) => Promise<Handle>;
}

export interface OperationInfo<Shape extends Parameters = Parameters> {
  /** The name of the operation's CLI command. */
  readonly verb: string;
  readonly summary: string;
  /** REST routes below the group's path, such as `GET /{key}`. A trailing `204` sets the status for success. */
  readonly routes: readonly string[];
  /** In the CLI, the required parameters are positional arguments in this order, and the others are options. */
  readonly parameters?: Shape;
  /** The parameter that takes a request's whole body. If this is not set, the body is a JSON object of parameters. */
  readonly body?: string;
  /** The result's schema. Leave it out if the operation returns nothing. A null result also gives an empty body. */
  readonly returns?: Schema;
  /** If true, a string result is sent as plain text, without JSON quotes. */
  readonly isText?: boolean;
  /** The field of the result that the CLI prints, unless the user asks for JSON. */
  readonly printedField?: string;
  /**
   * Whether the caller must name a session. If it is `optional` and none is named, what the operation acquires belongs
   * to the session of the REST server or the CLI command that runs it.
   */
  readonly session?: 'needed' | 'optional';
  /** If true and no session is given, the CLI command keeps running, and holds what it acquired until it is stopped. */
  readonly holdsUntilStopped?: boolean;
  /**
   * Marks the operation as a read, which does not create its primitive. Returns the result for a primitive that does
   * not exist, which is what an empty one would give.
   */
  ifMissing?(input: InputOf<Shape>): unknown;
  /** If true, the result is a stream of `WatchEvent`s that goes on until the caller leaves. It creates no primitive. */
  readonly isWatch?: boolean;
}

export interface Operation extends OperationInfo {
  /** Runs the operation. A listing is returned as an async iterable, so that it is never all in memory. */
  run(context: OperationContext, input: Readonly<Record<string, unknown>>): Promise<unknown>;
}

export interface OperationGroup {
  /** The CLI command that groups the operations. Empty if they are top-level commands. */
  readonly command: string;
  readonly summary: string;
  /** The REST path below /v1. It contains `{name}` if the group is for a kind of primitive. */
  readonly path: string;
  /** Whether the primitive stores users' values, and so needs a codec. */
  readonly hasValues: boolean;
  readonly operations: readonly Operation[];
}

interface Definition<Handle, Shape extends Parameters> extends OperationInfo<Shape> {
  run(handle: Handle, input: InputOf<Shape>, options: CallOptions, context: OperationContext): unknown;
}

interface Collection {
  size(options: CallOptions): unknown;
  clear(options: CallOptions): unknown;
}

type Define<Handle> = <Shape extends Parameters>(definition: Definition<Handle, Shape>) => Operation;

/** Returns a function for defining operations that run on the handle which `open` returns. */
export function operationsOn<Handle>(
  open: (context: OperationContext) => Handle | Promise<Handle>,
): Define<Handle> {
  return <Shape extends Parameters>(definition: Definition<Handle, Shape>): Operation => ({
    ...definition,
    async run(context, input): Promise<unknown> {
      const { timeoutMs, signal } = context.options;
      return definition.run(await open(context), input as InputOf<Shape>, { timeoutMs, signal }, context);
    },
  });
}

/** Like `operationsOn`, for a primitive's handle, which stays open until the result has been delivered. */
export function operationsOnHandle<Handle extends AsyncDisposable>(
  open: (atomix: Atomix, name: string, options: OperationContext['options']) => Promise<Handle>,
): Define<Handle> {
  return operationsOn(({ atomix, name, options, keepOpen }) => keepOpen(open(atomix, name, options)));
}

/** Defines `create` for a primitive that has no settings. Opening the handle creates it, so nothing else is needed. */
export function defineCreate<Handle>(define: Define<Handle>): Operation {
  return define({ verb: 'create', summary: 'create it if need be', routes: ['POST /'], run: () => null });
}

export function defineSize<Handle extends Collection>(define: Define<Handle>, summary: string): Operation {
  const run = (handle: Handle, _: unknown, options: CallOptions): unknown => handle.size(options);
  return define({ verb: 'size', summary, routes: ['GET /size'], returns: integer, ifMissing: () => 0, run });
}

export function defineClear<Handle extends Collection>(define: Define<Handle>, summary: string): Operation {
  const run = (handle: Handle, _: unknown, options: CallOptions): unknown => handle.clear(options);
  return define({ verb: 'clear', summary, routes: ['DELETE /'], run });
}

/**
 * Copies an item, with null for any field that the codec cannot decode. Otherwise a write that succeeded would seem to
 * fail, only because the previous value that it returns is unreadable.
 */
export function withUnreadableAsNull<Item extends object>(item: Item | null): object | null {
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
