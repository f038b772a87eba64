import type { Random } from '../../base/random.js';
import { repeatUntil, type Seat, type Subject, type Turn } from './subject.js';

const keysInUse = 3;
const callsPerKey = 60;
const finalReaders = 16;

export type KeySource = (random: Random) => string;

export interface KeyedCalls {
  readonly read: (key: string) => Promise<boolean>;
  readonly writes: readonly ((key: string) => Promise<boolean>)[];
}

/**
 * Picks keys from a small sliding window. The window is small so that calls collide, and it slides so that no key's
 * history grows too long for the linearizability search.
 */
export function movingKeys(): KeySource {
  let calls = 0;
  return (random) => `k${Math.floor(calls++ / callsPerKey) + random.int(0, keysInUse - 1)}`;
}

export const singleKey: KeySource = () => '';

/** The workload for a primitive whose calls each read or change one key. At the end, every key is read once more. */
export class KeyedSubject implements Subject {
  private readonly used = new Set<string>();
  private readonly keys: KeySource;
  private readonly open: (seat: Seat) => Promise<KeyedCalls>;

  constructor(keys: KeySource, open: KeyedSubject['open']) {
    this.keys = keys;
    this.open = open;
  }

  async seat(seat: Seat): Promise<Turn> {
    const { read, writes } = await this.open(seat);
    return () => seat.random.pick([read, ...writes])(this.use(this.keys(seat.random)));
  }

  use(key: string): string {
    this.used.add(key);
    return key;
  }

  async conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void> {
    const unread = [...this.used];
    const readRest = async (): Promise<void> => {
      const { read } = await this.open(newSeat());
      while (unread.length > 0) {
        const key = unread.pop() ?? '';
        await repeatUntil(() => read(key), signal);
      }
    };
    await Promise.all(Array.from({ length: Math.min(finalReaders, unread.length) }, readRest));
  }
}
