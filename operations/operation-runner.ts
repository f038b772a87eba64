import { Atomix } from '../client/atomix.js';
import type { ClientCore } from '../client/client-core.js';
import { type Codec, jsonCodec, stringCodec } from '../client/codec.js';
import { expectCase } from '../client/expect-case.js';
import type { CallOptions } from '../client/options.js';
import { SharedSessions } from '../client/session/shared-sessions.js';
import { invalid } from '../protocol/checks.js';
import { hasCode } from '../protocol/errors.js';
import type { OperationContext, Operation, OperationGroup } from './operation.js';
import {
  choice,
  duration,
  type RawArgument,
  type InputOf,
  optional,
  type Parameters,
  readInput,
  text,
} from './parameters.js';
import { watchOnceCreated } from './watch.js';

const common = {
  session: optional(text('the id of the session to act for')),
  parse: optional(
    choice('json takes the values that are given as text for JSON (default: text)', ['text', 'json']),
  ),
  codec: optional(choice('how values are stored (default: json)', ['json', 'string'])),
  timeout: optional(duration('how long the call may take, such as 5s')),
};

export interface Invocation {
  readonly group: OperationGroup;
  readonly operation: Operation;
  readonly name: string;
  readonly rawArguments: ReadonlyMap<string, RawArgument>;
  readonly signal: AbortSignal;
}

/** An invocation whose input has been parsed and validated. */
export interface PreparedInvocation extends Invocation {
  readonly input: Readonly<Record<string, unknown>>;
  readonly common: InputOf<typeof common>;
}

export interface OperationOutcome {
  readonly result: unknown;
  /** Aborts if the lock or leadership that the operation acquired is lost. Null if it acquired none. */
  readonly lostSignal: AbortSignal | null;
  /** The version that a write gave its entry. */
  readonly version: number | undefined;
}

/** Returns the common parameters that an operation takes in addition to its own. */
export function commonParameters(group: OperationGroup, operation: Operation): Parameters {
  const { session, parse, codec, timeout } = common;
  return { ...(operation.session && { session }), ...(group.hasValues && { parse, codec }), timeout };
}

export function prepareInvocation(invocation: Invocation): PreparedInvocation {
  const { group, operation, rawArguments } = invocation;
  const knownNames = Object.keys({ ...operation.parameters, ...commonParameters(group, operation) });
  for (const name of rawArguments.keys()) {
    if (!knownNames.includes(name))
      throw invalid(`${operation.verb} takes no ${JSON.stringify(name)}. It takes ${knownNames.join(', ')}.`);
  }
  const shared = readInput(common, rawArguments, 'text');
  if (shared.session === '') throw invalid('session is empty. Give the id of an open session.');
  const input = readInput(operation.parameters ?? {}, rawArguments, shared.parse ?? 'text');
  return { ...invocation, common: shared, input };
}

/** Runs operations on one client, for the REST server and the CLI. */
export class OperationRunner {
  private readonly core: ClientCore;
  /** What a handle of this client acquires is released when the handle closes, at the end of the operation. */
  private readonly transientClient: Atomix;
  /** The client for a caller that names no session. */
  private readonly sessionlessClient: Atomix;
  /** The client for reads and watches. It fails with `NotFound` instead of creating a missing primitive. */
  private readonly readingClient: Atomix;

  /**
   * `holder` says who owns a lock, candidacy or task when the caller names no session. With `client`, which the REST
   * server uses, it stays held after the operation. With `handle`, which the CLI uses, it ends with the operation.
   */
  constructor(core: ClientCore, holder: 'client' | 'handle') {
    this.core = core;
    this.transientClient = new Atomix(core);
    this.readingClient = new Atomix(core, { borrowedSession: '', mustExist: true });
    // An empty `borrowedSession` means the core's own session, which keeps what a handle acquired after it closes.
    this.sessionlessClient =
      holder === 'client' ? new Atomix(core, { borrowedSession: '' }) : this.transientClient;
  }

  /** Runs the operation and passes its result to `use`. The operation's handle stays open until `use` has finished. */
  async run<Used>(
    prepared: PreparedInvocation,
    use: (outcome: OperationOutcome) => Promise<Used>,
  ): Promise<Used> {
    const { group, operation, name, signal, input, common: given } = prepared;
    const handles: AsyncDisposable[] = [];
    const holds: AbortSignal[] = [];
    const codec: Codec<unknown> = given.codec === 'string' ? stringCodec : jsonCodec();
    let version: number | undefined;
    const context: OperationContext = {
      name,
      atomix: this.clientFor(prepared),
      hasSession: given.session !== undefined,
      onVersion: (written) => (version = written),
      transientClient: this.transientClient,
      sessions: new SharedSessions(this.core),
      options: { ...(group.hasValues && { codec }), signal, timeoutMs: given.timeout },
      onHold: (lostSignal) => holds.push(lostSignal),
      async keepOpen(opening) {
        handles.push(await opening);
        return opening;
      },
    };
    try {
      const result = await operation.run(context, input).catch(async (error: unknown) => {
        // A primitive that was opened exists, so any `NotFound` after that is the operation's own.
        if (!hasCode(error, 'NotFound') || handles.length > 0) throw error;
        if (!(operation.ifMissing || operation.isWatch) || (await this.isDeclaredOnly(context.options)))
          throw error;
        return operation.isWatch
          ? watchOnceCreated(() => operation.run(context, input), signal)
          : operation.ifMissing?.(input);
      });
      return await use({
        result: operation.returns ? (result ?? null) : null,
        lostSignal: holds[0] ?? null,
        version,
      });
    } finally {
      for (const handle of handles) await handle[Symbol.asyncDispose]();
    }
  }

  private clientFor({ operation, common: { session } }: PreparedInvocation): Atomix {
    if (operation.ifMissing || operation.isWatch) return this.readingClient;
    return session === undefined
      ? this.sessionlessClient
      : new Atomix(this.core, { borrowedSession: session });
  }

  /**
   * Whether clients are forbidden to create primitives, so that each must be declared by a resource. In such a cluster,
   * reading a name that does not exist fails, instead of giving the result of an empty primitive.
   */
  private async isDeclaredOnly(options: CallOptions): Promise<boolean> {
    const answer = await this.core.request(0, { $case: 'describeCluster', value: {} }, options);
    return expectCase(answer, 'cluster').declaredOnly ?? false;
  }
}
