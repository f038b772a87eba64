// A multimap's Entries stream. Each message has all the values of a key, whereas the cluster lists and reports pairs.
import { stringCodec } from '../../client/codec.js';
import type { CallTracker } from '../../client/session/call-tracker.js';
import { decodeValue } from '../../client/values.js';
import { MultimapScanKind, type PairPattern } from '../../protocol/messages.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import type { Entry } from '../generated/multimap.js';
import { Listing } from '../listing.js';
import type { ChangeOf, PrimitiveCall } from '../primitive-call.js';

interface EncodedPair {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

interface Pair {
  readonly key: string;
  readonly value: string;
}

/** An estimate of the memory that a copied pair takes besides its text. */
const pairOverheadBytes = 250;

export function decodePair({ key = noBytes, value = noBytes }: Partial<EncodedPair>): Pair {
  return { key: decodeValue(stringCodec, key), value: decodeValue(stringCodec, value) };
}

export async function* multimapEntries(
  call: PrimitiveCall<'multimap'>,
  watch: boolean,
): AsyncGenerator<Entry> {
  if (watch) await call.checkCanWatch();
  const listing = new Listing<PairPattern, ChangeOf<'multimap'>, EncodedPair>({
    readPage: (last) =>
      call.readPage({
        $case: 'scan',
        value: { kind: MultimapScanKind.PAIRS, after: last && { ...last, count: 1 } },
      }),
    positionOf: ({ key = noBytes, value = noBytes }) => ({
      key: Uint8Array.from(key),
      value: Uint8Array.from(value),
    }),
    changesAfter: (sequence) => call.changesAfter(sequence),
    isBeyond: (change, pair) =>
      (Buffer.compare(change.key, pair.key) || Buffer.compare(change.value, pair.value)) > 0,
  });
  const copy = new MultimapCopy(call.runner.handle.options.partition.tracker);
  try {
    for await (const entry of groupByKey(listing.contents())) {
      if (watch) for (const value of entry.values) copy.set({ key: entry.key, value }, true);
      yield entry;
    }
    if (!watch) return;
    let hasChanged = false;
    for await (const { change, isListed } of listing.allChanges()) {
      const pair = decodePair(change);
      if (!isListed) copy.set(pair, change.inserted);
      hasChanged ||= !isListed;
      if (change.isContinued || !hasChanged) continue;
      hasChanged = false;
      yield copy.entryOf(pair.key);
    }
  } finally {
    copy.discard();
  }
}

/** The pairs of one key are listed together. */
async function* groupByKey(pairs: AsyncIterable<PairPattern>): AsyncGenerator<Entry> {
  let entry: Entry | undefined;
  for await (const encoded of pairs) {
    const { key, value } = decodePair(encoded);
    if (entry && entry.key !== key) yield entry;
    if (entry?.key !== key) entry = { key, values: [] };
    entry.values.push(value);
  }
  if (entry) yield entry;
}

/** A watch's copy of the multimap, which counts towards the gateway's limit on watched bytes. */
class MultimapCopy {
  private readonly valuesByKey = new Map<string, Set<string>>();
  private bytes = 0;
  private readonly tracker: CallTracker;

  constructor(tracker: CallTracker) {
    this.tracker = tracker;
  }

  set({ key, value }: Pair, isPresent: boolean): void {
    const changeBytes = (isPresent ? 1 : -1) * (pairOverheadBytes + key.length + value.length);
    this.tracker.countWatchedBytes(changeBytes);
    this.bytes += changeBytes;
    const values = this.valuesByKey.get(key) ?? new Set<string>();
    if (isPresent) values.add(value);
    else values.delete(value);
    if (values.size > 0) this.valuesByKey.set(key, values);
    else this.valuesByKey.delete(key);
  }

  entryOf(key: string): Entry {
    return { key, values: [...(this.valuesByKey.get(key) ?? [])] };
  }

  discard(): void {
    this.tracker.countWatchedBytes(-this.bytes);
  }
}
