import type { CallCommand, CaseValue, Outcome, PrimitiveQuery } from '../../protocol/messages.js';
import { checkCommand, checkQuery } from '../../protocol/primitives/checks.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';
import type { WriteOutcome } from '../session/write-pipeline.js';
import type { Face } from './face.js';
import type { Mode } from './mode.js';
import { type Plan, waitFor } from './plan.js';

type WireName = PrimitiveQuery['$case'];
type OperationOf<Message> = Message extends { operation?: infer Operation } ? NonNullable<Operation> : never;
export type WriteOf<Name extends WireName> = OperationOf<CaseValue<CallCommand, Name>>;
type ReadOf<Name extends WireName> = OperationOf<CaseValue<PrimitiveQuery, Name>>;
type ResultOf<Name extends WireName> = CaseValue<Outcome, Name>;

/** The messages of one type of primitive, as plans. Each checks what it sends, and throws a failure. */
export class Calls<Name extends WireName> {
  readonly face: Face<Mode>;
  private readonly wireName: Name;

  constructor(face: Face<Mode>, wireName: Name) {
    this.face = face;
    this.wireName = wireName;
  }

  read(operation: ReadOf<Name>, options: CallOptions | undefined): Plan<ResultOf<Name>> {
    return this.query({ $case: this.wireName, value: { operation } } as PrimitiveQuery, options);
  }

  /** For a read that has more to say than its operation. */
  *query(query: PrimitiveQuery, options: CallOptions | undefined): Plan<ResultOf<Name>> {
    checkQuery(query);
    const step = this.face.binding.read(query, this.face.timed(options));
    return this.resultOf((yield step) as Outcome | undefined);
  }

  *write(operation: WriteOf<Name>, options: CallOptions | undefined): Plan<ResultOf<Name>> {
    const step = this.face.binding.write(this.command(operation), this.face.timed(options));
    return this.resultOf(((yield step) as WriteOutcome)[0]);
  }

  /** For a result that may be too large for one reply. */
  *writePaged(operation: WriteOf<Name>, options: CallOptions | undefined): Plan<ResultOf<Name>[]> {
    const pages = yield* waitFor(this.face.binding.write(this.command(operation), this.face.timed(options)));
    return pages.map((page) => this.resultOf(page));
  }

  /** For letting go of something: it is retried for as long as the session lasts, with nobody waiting. */
  writeInBackground(operation: WriteOf<Name>): void {
    this.face.binding.writeInBackground(this.command(operation));
  }

  command(operation: WriteOf<Name>): CallCommand {
    const command = { $case: this.wireName, value: { operation } } as CallCommand;
    checkCommand(command);
    return command;
  }

  private resultOf(outcome: Outcome | undefined): ResultOf<Name> {
    return expectCase(outcome, this.wireName) as ResultOf<Name>;
  }
}
