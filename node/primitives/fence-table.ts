import { limits } from '../../protocol/limits.js';
import type { StoredFence } from '../../protocol/messages.js';
import { type FreezeScope, OrderedStore } from '../store/ordered-store.js';
import {
  concat,
  FieldReader,
  noStoredBytes,
  packNumber,
  packText,
  type StoredValue,
  unpackText,
} from '../store/stored-bytes.js';
import { ExpiryIndex } from './expiry-index.js';
import { mapLazily } from './pages.js';

/**
 * The highest fencing token that a write has carried, for each key of a map. A token outlives its key for a while, so
 * that a former holder of a lock cannot bring back a key that the next holder has removed.
 */
export class FenceTable {
  private readonly store = new OrderedStore();
  private readonly expiring = new ExpiryIndex<StoredFence>({
    tiebreakOf: ({ key }) => packText(key),
    detailOf: () => noStoredBytes,
  });

  get isEmpty(): boolean {
    return this.store.isEmpty;
  }

  get bytes(): number {
    return this.store.bytes + this.expiring.bytes;
  }

  get deadlineMs(): number {
    return this.expiring.deadlineMs;
  }

  find(key: string): StoredFence | undefined {
    const packed = this.store.get(packText(key));
    return packed === undefined ? undefined : unpackFence(key, packed);
  }

  record(key: string, token: number, nowMs: number): void {
    this.set({ key, token, expiresAtMs: nowMs + limits.fenceMs });
  }

  set(fence: StoredFence): void {
    this.expiring.replace(this.find(fence.key), fence);
    this.store.set(packText(fence.key), concat(packNumber(fence.token), packNumber(fence.expiresAtMs)));
  }

  /** Forgets the tokens that are due, except that the token of a key which is still in the map is kept longer. */
  expire(nowMs: number, isInMap: (key: string) => boolean): void {
    for (const { tiebreak } of this.expiring.due(nowMs)) {
      const fence = this.find(unpackText(tiebreak)) as StoredFence;
      if (isInMap(fence.key)) {
        this.record(fence.key, fence.token, nowMs);
      } else {
        this.expiring.replace(fence, undefined);
        this.store.delete(tiebreak);
      }
    }
  }

  freeze(scope: FreezeScope): Iterable<StoredFence> {
    return mapLazily(this.store.freeze(scope), ({ key, value }) => unpackFence(unpackText(key), value));
  }
}

function unpackFence(key: string, packed: StoredValue): StoredFence {
  const reader = new FieldReader(packed);
  return { key, token: reader.number(), expiresAtMs: reader.number() };
}
