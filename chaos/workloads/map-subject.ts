import type { Random } from '../../base/random.js';
import type { AtomicMap } from '../../client/primitives/atomic-map.js';
import { hasCode } from '../../protocol/errors.js';
import { type KeyedCalls, KeyedSubject, type KeySource } from './keyed-subject.js';
import { repeatUntil, type Seat } from './subject.js';

/** Generates the values to write. A value may be long, so the history records the value's short name instead. */
export interface ValueSource {
  next(random: Random): string;
  nameOf(value: string): string | number;
}

export function uniqueValues(): ValueSource {
  let count = 0;
  return { next: () => `v${++count}`, nameOf: (value) => value };
}

/** The workload for a map. It reads, writes and deletes keys, and records the events that listeners receive. */
export class MapSubject extends KeyedSubject {
  /** The last version that each watcher has seen. */
  private readonly watchers: { version: number }[] = [];
  private readonly name: string;
  private readonly values: ValueSource;

  constructor(name: string, keys: KeySource, values: ValueSource) {
    super(keys, (seat) => openMap(name, values, seat));
    this.name = name;
    this.values = values;
  }

  /** Returns a function that makes one recorded write, for filling the map before the run. */
  async writer(seat: Seat): Promise<(key: string) => Promise<boolean>> {
    const map = await seat.atomix.map<string>(this.name);
    return (key) => write(seat, map, this.values, this.use(key));
  }

  async watch(newSeat: () => Seat): Promise<void> {
    const watcher = { version: 0 };
    this.watchers.push(watcher);
    const map = await newSeat().atomix.map<string>(this.name);
    const subscribe = async (): Promise<() => Promise<void>> => {
      const events = await map.events({ timeoutMs: 60_000 });
      const { process } = newSeat();
      process.note('subscribed', ['']);
      return async () => {
        for await (const { key, newValue, oldValue } of events) {
          process.note('event', [key, newValue?.version ?? null, oldValue?.version ?? null]);
          watcher.version = newValue?.version ?? watcher.version;
        }
      };
    };
    // A gap that the client reports breaks no guarantee, so the watcher subscribes again. After any other error the
    // watcher stops, and the final calls then time out waiting for it.
    const follow = (read: () => Promise<void>): Promise<void> =>
      read().catch(async (error: unknown) =>
        hasCode(error, 'EventGap') ? follow(await subscribe()) : undefined,
      );
    follow(await subscribe()).catch(() => undefined);
  }

  /** Also writes until every watcher has seen a final write. By then each watcher must have seen all earlier writes. */
  override async conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void> {
    await super.conclude(newSeat, signal);
    const seat = newSeat();
    const map = await seat.atomix.map<string>(this.name);
    let lastVersion = Infinity;
    await repeatUntil(async () => {
      if (this.watchers.every(({ version }) => version >= lastVersion)) return true;
      await write(seat, map, this.values, 'end', (version) => (lastVersion = Math.min(lastVersion, version)));
      return false;
    }, signal);
  }
}

async function openMap(name: string, values: ValueSource, seat: Seat): Promise<KeyedCalls> {
  const { atomix, process } = seat;
  const map = await atomix.map<string>(name);
  const named = (found: { value: string } | null): unknown[] => [found && values.nameOf(found.value)];
  return {
    read: (key) => process.call('read', [key], async () => named(await map.get(key))),
    writes: [
      (key) => write(seat, map, values, key),
      (key) => process.call('delete', [key], async () => named(await map.remove(key))),
    ],
  };
}

function write(
  { process, random }: Seat,
  map: AtomicMap<string>,
  values: ValueSource,
  key: string,
  onVersion?: (version: number) => void,
): Promise<boolean> {
  const value = values.next(random);
  return process.call('write', [key, values.nameOf(value)], async () => {
    const { previous, version } = await map.put(key, value);
    onVersion?.(version);
    return [previous && values.nameOf(previous.value), version];
  });
}
