import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import { type Outcome, Result } from '../../protocol/messages.js';
import { fromStored, type StoredBytes, toStored } from '../primitives/stored-bytes.js';

/** The result of a write, which its session keeps until the client confirms it. */
export interface KeptResult {
  readonly result: Result;
  /** No less than the encoded size of the result and its further pages. */
  readonly bytes: number;
  /** One of the further pages of a result that is too large for one reply. */
  page(index: number): Outcome | undefined;
}

const noPages: readonly Outcome[] = [];

/** A result as its state machine gave it. A machine makes the bytes of a large one only when they are read. */
export class AppliedResult implements KeptResult {
  readonly result: Result;
  readonly bytes: number;
  private readonly pages: readonly Outcome[];

  constructor(outcome: Outcome, pages: readonly Outcome[] = noPages) {
    this.result = { outcome, morePages: pages.length };
    this.pages = pages;
    this.bytes = estimateBytes(this.result) + (pages.length === 0 ? 0 : estimateBytes(pages));
  }

  page(index: number): Outcome | undefined {
    return this.pages[index];
  }
}

/** A result from a snapshot. It stays encoded, as a decoded one has a Buffer for each value and pins its chunk. */
export class RestoredResult implements KeptResult {
  bytes = 0;
  /** The result itself, and then its further pages. */
  private readonly parts: StoredBytes[] = [];
  private readonly partCount: number;

  constructor(result: Result) {
    this.partCount = 1 + result.morePages;
    this.add(result);
  }

  get isComplete(): boolean {
    return this.parts.length === this.partCount;
  }

  get result(): Result {
    return Result.decode(fromStored(this.parts[0] as StoredBytes));
  }

  add(part: Result): void {
    const stored = toStored(Result.encode(part).finish());
    this.parts.push(stored);
    this.bytes += estimateBytes('') + stored.length;
  }

  page(index: number): Outcome | undefined {
    const part = this.parts[index + 1];
    return part === undefined ? undefined : Result.decode(fromStored(part)).outcome;
  }
}

/** What a client gets in place of a result that was dropped. Its call has been applied, and will not be again. */
export const droppedResult: KeptResult = new AppliedResult(
  failed(
    'OutcomeUnknown',
    'the call was carried out, but the node ran short of memory for results and dropped this one. ' +
      'Read to find out what it did, and make fewer calls with large results at once.',
  ),
);

/** The memory of a kept result's objects, beside its content. */
const resultOverheadBytes = 160;

/** So that one result of any size can be kept beside those that a leader admits, and two such results cannot. */
const chargeBytesMax = limits.nodeResultBytesMax - limits.nodeResultBytes - 4 * 1024 * 1024;

/** What a result of this size counts for in a budget. */
export function chargeOf(resultBytes: number): number {
  return Math.min(resultBytes + resultOverheadBytes, chargeBytesMax);
}
