import type { Random } from '../../base/random.js';
import type { AtomicMap } from '../../client/primitives/atomic-map.js';
import { hasCode } from '../../protocol/errors.js';
import { type KeyedCalls, KeyedWorkload, type KeySource } from './keyed-workload.js';
import { repeatUntil, type WorkloadClient } from './primitive-workload.js';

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
export class MapWorkload extends KeyedWorkload {
  /** The last version that each watcher has seen. */
  private readonly watchers: { version: number }[] = [];
  private readonly name: string;
  private readonly values: ValueSource;

  constructor(name: string, keys: KeySource, values: ValueSource) {
    super(keys, (client) => openMap(name, values, client));
    this.name = name;
    this.values = values;
  }

  /** Returns a function that makes one recorded write, for filling the map before the run. */
  async openWriter(client: WorkloadClient): Promise<(key: string) => Promise<boolean>> {
    const map = await client.atomix.map<string>(this.name);
    return (key) => write(client, map, this.values, this.trackKey(key));
  }

  async watch(newClient: () => WorkloadClient): Promise<void> {
    const watcher = { version: 0 };
    this.watchers.push(watcher);
    const map = await newClient().atomix.map<string>(this.name);
    const subscribe = async (): Promise<() => Promise<void>> => {
      const events = await map.events({ timeoutMs: 60_000 });
      // Each subscription is a new process of the history, because the checker allows no gap within a process.
      const { process } = newClient();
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
  override async makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void> {
    await super.makeFinalCalls(newClient, signal);
    const client = newClient();
    const map = await client.atomix.map<string>(this.name);
    // The version of the first final write that succeeds. Until then it is Infinity, which no watcher reaches.
    let lastVersion = Infinity;
    const noteVersion = (version: number): number => (lastVersion = Math.min(lastVersion, version));
    await repeatUntil(async () => {
      if (this.watchers.every(({ version }) => version >= lastVersion)) return true;
      await write(client, map, this.values, 'end', noteVersion);
      return false;
    }, signal);
  }
}

async function openMap(name: string, values: ValueSource, client: WorkloadClient): Promise<KeyedCalls> {
  const { atomix, process } = client;
  const map = await atomix.map<string>(name);
  const named = (found: { value: string } | null): unknown[] => [found && values.nameOf(found.value)];
  return {
    read: (key) => process.call('read', [key], async () => named(await map.get(key))),
    writes: [
      (key) => write(client, map, values, key),
      (key) => process.call('delete', [key], async () => named(await map.remove(key))),
    ],
  };
}

function write(
  { process, random }: WorkloadClient,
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
