import type { Random } from '../../base/random.js';
import { repeatUntil, type WorkloadClient, type PrimitiveWorkload, type Step } from './primitive-workload.js';

const windowKeyCount = 3;
const callsPerKey = 60;
const finalReaderCount = 16;

export type KeySource = (random: Random) => string;

/** Each call resolves to whether it succeeded. */
export interface KeyedCalls {
  readonly read: (key: string) => Promise<boolean>;
  readonly writes: readonly ((key: string) => Promise<boolean>)[];
}

/**
 * Picks keys from a small sliding window. The window is small so that calls collide, and it slides so that no key's
 * history grows too long for the linearizability search.
 */
export function slidingWindowKeys(): KeySource {
  let calls = 0;
  return (random) => `k${Math.floor(calls++ / callsPerKey) + random.int(0, windowKeyCount - 1)}`;
}

/** For a primitive that has no keys, such as a counter. The history records the empty key for it. */
export const singleKey: KeySource = () => '';

/** The workload for a primitive whose calls each read or change one key. At the end, every key is read once more. */
export class KeyedWorkload implements PrimitiveWorkload {
  protected readonly usedKeys = new Set<string>();
  private readonly keys: KeySource;
  private readonly open: (client: WorkloadClient) => Promise<KeyedCalls>;

  constructor(keys: KeySource, open: KeyedWorkload['open']) {
    this.keys = keys;
    this.open = open;
  }

  async setUpClient(client: WorkloadClient): Promise<Step> {
    const { read, writes } = await this.open(client);
    return () => client.random.pick([read, ...writes])(this.trackKey(this.keys(client.random)));
  }

  trackKey(key: string): string {
    this.usedKeys.add(key);
    return key;
  }

  async makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void> {
    const unread = [...this.usedKeys];
    const readRest = async (): Promise<void> => {
      const { read } = await this.open(newClient());
      while (unread.length > 0) {
        const key = unread.pop() ?? '';
        await repeatUntil(() => read(key), signal);
      }
    };
    await Promise.all(Array.from({ length: Math.min(finalReaderCount, unread.length) }, readRest));
  }
}
