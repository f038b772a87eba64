import { estimatedBytes } from '../../protocol/message-size.js';
import type { MultimapResult, Outcome } from '../../protocol/messages.js';
import { emptyList } from './state-machine.js';
import { itemOverheadBytes } from './pages.js';
import { fromStored, type StoredBytes } from '../store/stored-bytes.js';

type Fields = Partial<Pick<MultimapResult, 'yes' | 'version' | 'hasMore' | 'offset'>>;

/** An upper bound on the size of all the fields other than the values. */
const fieldBytes = 64;

/** A result that holds some of a key's values. It keeps them as strings, and makes Buffers only when read. */
class ValuesPage implements MultimapResult {
  /** For a write, whether it changed anything. */
  readonly yes: boolean;
  readonly version: number;
  readonly hasMore: boolean;
  /** For a key that is read in pages, how many of its values come before this page. */
  readonly offset: number | undefined;
  readonly count = 0;
  readonly keyCount = 0;
  readonly valueCount = 0;
  readonly scan = emptyList;
  private readonly stored: readonly StoredBytes[];

  constructor(stored: readonly StoredBytes[], { yes = false, version = 0, hasMore = false, offset }: Fields) {
    this.stored = stored;
    this.yes = yes;
    this.version = version;
    this.hasMore = hasMore;
    this.offset = offset;
  }

  get values(): Uint8Array[] {
    return this.stored.map(fromStored);
  }

  get [estimatedBytes](): number {
    return this.stored.reduce((bytes, value) => bytes + valueBytes(value), fieldBytes);
  }
}

export function valuesPage(values: readonly StoredBytes[], fields: Fields = {}): Outcome {
  return { $case: 'multimap', value: new ValuesPage(values, fields) };
}

export function valueBytes(value: StoredBytes): number {
  return itemOverheadBytes + value.length;
}
