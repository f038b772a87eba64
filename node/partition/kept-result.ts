import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import { type Outcome, Result } from '../../protocol/messages.js';
import { fromStored, type StoredBytes, toStored } from '../store/stored-bytes.js';

/** The result of a write, which its session keeps until the client confirms it. */
export interface KeptResult {
  readonly result: Result;
  /** An upper bound on the encoded size of the result and its further pages. */
  readonly bytes: number;
  /** One of the further pages of a result that is too large for one reply. */
  page(index: number): Outcome | undefined;
}

const noPages: readonly Outcome[] = [];
/** The most that a `Result` message adds to the encoded size of its outcome. */
const resultFieldsBytes = 20;

/** Returns an upper bound on the encoded size of a `Result` message with this outcome. */
export function estimateResultBytes(outcome: Outcome): number {
  return resultFieldsBytes + estimateBytes(outcome);
}

/** A result as its state machine returned it. State machines encode a large result lazily, when it is read. */
export class AppliedResult implements KeptResult {
  readonly result: Result;
  readonly bytes: number;
  private readonly pages: readonly Outcome[];

  constructor(outcome: Outcome, pages: readonly Outcome[] = noPages) {
    this.result = { outcome, morePages: pages.length };
    this.pages = pages;
    this.bytes = estimateResultBytes(outcome) + (pages.length === 0 ? 0 : estimateBytes(pages));
  }

  page(index: number): Outcome | undefined {
    return this.pages[index];
  }
}

/**
 * A result that was loaded from a snapshot. It stays encoded, because a decoded result has a Buffer for each value,
 * and those Buffers would keep the whole snapshot chunk in memory.
 */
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
    // The estimate for an empty string is the overhead of one field, without any content.
    this.bytes += estimateBytes('') + stored.length;
  }

  page(index: number): Outcome | undefined {
    const part = this.parts[index + 1];
    return part === undefined ? undefined : Result.decode(fromStored(part)).outcome;
  }
}

/** What a client gets in place of a dropped result. The call has been applied, and will not be applied again. */
export const droppedResult: KeptResult = new AppliedResult(
  failed(
    'OutcomeUnknown',
    'the call was carried out, but the node ran short of memory for results and dropped this one. ' +
      'Read to find out what it did, and make fewer calls with large results at once.',
  ),
);

/** The memory that a kept result's objects take, in addition to its content. */
const resultOverheadBytes = 160;

/**
 * A leader admits calls until their results fill `nodeResultBytes`, and a node drops results above
 * `nodeResultBytesMax`. One result is charged at most the gap between the two, less a margin of 4 MiB, so that a single
 * huge result is not dropped. Two results of that size do not fit.
 */
const chargeBytesMax = limits.nodeResultBytesMax - limits.nodeResultBytes - 4 * 1024 * 1024;

/** How much a result of this size is charged against the `ResultBudget`. */
export function chargedBytesOf(resultBytes: number): number {
  return Math.min(resultBytes + resultOverheadBytes, chargeBytesMax);
}
