import { errorOf, partlyDone } from '../../protocol/errors.js';
import type {
  CallCommand,
  CaseValue,
  CommandOf,
  Outcome,
  PrimitiveMessages,
  PrimitiveQuery,
  QueryOf,
  WireName,
} from '../../protocol/messages.js';
import type { OptionRules } from '../check-options.js';
import { expectCase } from '../expect-case.js';
import { wipeRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import type { TimedOptions } from '../session/partition-client.js';
import type { WriteOutcome } from '../session/write-pipeline.js';
import type { CallRunner } from './call-runner.js';
import { type Coroutine, type Mode, type Settle, waitFor } from './coroutine.js';
import type { PreparedCommand } from './handle-state.js';

type OperationOf<Message> = Message extends { operation?: infer Operation } ? NonNullable<Operation> : never;
export type WriteOf<Name extends WireName> = OperationOf<CommandOf<Name>>;
export type ReadOf<Name extends WireName> = OperationOf<QueryOf<Name>>;
export type ResultOf<Name extends WireName> = CaseValue<Outcome, Name>;

/**
 * Sends the reads and writes of one kind of primitive, as coroutines. Each method validates the message before it is
 * sent, and throws if the cluster answers with a failure.
 */
export class Calls<Name extends WireName> {
  readonly runner: CallRunner<Mode>;
  private readonly messages: PrimitiveMessages<Name>;

  constructor(runner: CallRunner<Mode>, messages: PrimitiveMessages<Name>) {
    this.runner = runner;
    this.messages = messages;
  }

  read(operation: ReadOf<Name>, options: CallOptions | undefined): Coroutine<ResultOf<Name>> {
    return this.query({ $case: this.messages.wireName, value: { operation } } as PrimitiveQuery, options);
  }

  /** Like `read`, for a query that has other fields besides its operation. */
  *query(query: PrimitiveQuery, options: CallOptions | undefined): Coroutine<ResultOf<Name>> {
    this.messages.checkQuery?.(query.value as QueryOf<Name>);
    const { handle } = this.runner;
    let timed = this.runner.timedOptions(options);
    const version = this.messages.versionOfQuery?.(query.value as QueryOf<Name>) ?? 1;
    if (version > 1) timed = yield* handle.requireProtocol(version, timed);
    return this.resultOf((yield handle.read(query, timed)) as Outcome | undefined);
  }

  /** `rules` lists the options that the caller has, if there are more than `timeoutMs` and `signal`. */
  *write(
    operation: WriteOf<Name>,
    options: CallOptions | undefined,
    rules?: OptionRules,
  ): Coroutine<ResultOf<Name>> {
    // `clear` and `destroy` empty a primitive of any kind, so their options are checked by the stricter `wipeRules`.
    const { $case } = operation as { $case: string };
    const isWipe = $case === 'clear' || $case === 'destroy';
    const timed = this.runner.timedOptions(options, isWipe ? wipeRules : rules);
    const step = this.runner.handle.write(this.command(operation), timed);
    // A write's outcome is a list of pages, and here there is only one.
    return this.resultOf(((yield step) as WriteOutcome)[0]);
  }

  /** Like `write`, for a result that may be too large for one reply. Returns every page of the result. */
  *writePaged(operation: WriteOf<Name>, options: CallOptions | undefined): Coroutine<ResultOf<Name>[]> {
    const step = this.runner.handle.write(this.command(operation), this.runner.timedOptions(options));
    return (yield* waitFor(step)).map((page) => this.resultOf(page));
  }

  /**
   * Like `write`, for work that takes several log entries. `next` turns each result into the next operation, or into
   * null at the end. No later write of this session is applied between the steps.
   */
  *writeInSteps(
    first: WriteOf<Name>,
    next: (result: ResultOf<Name>) => WriteOf<Name> | null,
    options: TimedOptions,
  ): Coroutine<void> {
    const progress = { hasWritten: false };
    const nextStep = (outcome: Outcome | undefined): CallCommand | null => {
      if (outcome?.$case !== this.messages.wireName) return null;
      progress.hasWritten = true;
      const operation = next(this.resultOf(outcome));
      return operation && this.command(operation).command;
    };
    const [last] = yield* waitFor(this.runner.handle.write({ ...this.command(first), nextStep }, options));
    if (last?.$case === 'failure' && progress.hasWritten) throw partlyDone(errorOf(last.value));
    this.resultOf(last);
  }

  /** Sends a write that nobody waits for, such as a release. The write is retried for as long as the session lasts. */
  writeInBackground(operation: WriteOf<Name>, settle?: Settle<WriteOutcome>): void {
    this.runner.handle.writeInBackground(this.command(operation), settle);
  }

  command(operation: WriteOf<Name>): PreparedCommand {
    const { messages } = this;
    const value = { operation } as CommandOf<Name>;
    messages.checkCommand(value);
    return {
      command: { $case: messages.wireName, value } as CallCommand,
      protocolVersion: messages.versionOfCommand?.(value) ?? 1,
      needsOwner: messages.needsOwner?.(value) ?? true,
    };
  }

  private resultOf(outcome: Outcome | undefined): ResultOf<Name> {
    return expectCase(outcome, this.messages.wireName) as ResultOf<Name>;
  }
}

/**
 * Runs the steps of a call that takes several requests. Every error code but `OutcomeUnknown` promises that nothing
 * happened, so once one step has written, the failure of a later step becomes `OutcomeUnknown`.
 */
export class MultiStepCall {
  private hasWritten = false;

  *read<Value>(step: Coroutine<Value>): Coroutine<Value> {
    try {
      return yield* step;
    } catch (error) {
      throw this.hasWritten ? partlyDone(error) : error;
    }
  }

  /** Runs a step that writes. It goes through `read` only to share the handling of errors. */
  *write<Value>(step: Coroutine<Value>): Coroutine<Value> {
    const value = yield* this.read(step);
    this.hasWritten = true;
    return value;
  }
}
