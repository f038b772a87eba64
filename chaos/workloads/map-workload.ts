import type { Random } from '../../base/random.js';
import type { MapOperationResult } from '../../client/primitives/atomic-map-types.js';
import type { AtomicMap } from '../../client/primitives/atomic-map.js';
import type { Versioned } from '../../client/values.js';
import { hasCode } from '../../protocol/errors.js';
import { type KeyedCalls, KeyedWorkload, type KeySource } from './keyed-workload.js';
import { repeatUntil, type WorkloadClient } from './primitive-workload.js';

/** The keys that are incremented start with this. Their changes are left out of the listeners' records. */
const countPrefix = 'count/';

/** Generates the values to write. A value may be long, so the history records the value's short name instead. */
export interface ValueSource {
  next(random: Random): string;
  nameOf(value: string): string | number;
}

export function uniqueValues(): ValueSource {
  let count = 0;
  return { next: () => `v${++count}`, nameOf: (value) => value };
}

/** The workload for a map. It reads, writes, deletes and increments keys, and records what listeners and a watch get. */
export class MapWorkload extends KeyedWorkload {
  /** The last version that each watcher has seen. */
  private readonly watchers: { version: number }[] = [];
  /** The values that a watch has given, by key. Null if the cluster is too old to be watched. */
  private watched: Map<string, Versioned<string>> | null = null;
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
          if (key.startsWith(countPrefix)) continue;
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
    if (this.watchers.length === 1) await this.keepCopy(map);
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
      const isCopyCurrent = this.watched === null || (this.watched.get('end')?.version ?? 0) >= lastVersion;
      if (isCopyCurrent && this.watchers.every(({ version }) => version >= lastVersion)) return true;
      await write(client, map, this.values, 'end', noteVersion);
      return false;
    }, signal);
    // The watch has seen a final write, so its copy must be as good as a read of every other key.
    for (const key of this.watched ? this.usedKeys : []) {
      const found = this.watched?.get(key);
      await client.process.call('read', [key], () =>
        Promise.resolve([found ? this.values.nameOf(found.value) : null]),
      );
    }
  }

  private async keepCopy(map: AtomicMap<string>): Promise<void> {
    const watch = await map.watch({ timeoutMs: 60_000 }).catch((error: unknown) => {
      if (!hasCode(error, 'Unsupported')) throw error;
    });
    if (!watch) return;
    const watched = new Map<string, Versioned<string>>();
    this.watched = watched;
    const pending = new Map<string, Versioned<string> | null>();
    const follow = async (): Promise<void> => {
      for await (const { key, newValue } of watch) {
        pending.set(key, newValue);
        if (!watch.isSynced) continue;
        for (const [changedKey, entry] of pending) {
          if (entry) watched.set(changedKey, entry);
          else watched.delete(changedKey);
        }
        pending.clear();
      }
    };
    // After an error the copy stays behind, and the final calls then time out waiting for it.
    follow().catch(() => undefined);
  }
}

async function openMap(name: string, values: ValueSource, client: WorkloadClient): Promise<KeyedCalls> {
  const { atomix, process, random } = client;
  const map = await atomix.map<string>(name);
  const named = (found: { value: string } | null): unknown[] => [found && values.nameOf(found.value)];
  const readByRange = async (key: string): Promise<{ value: string } | null> => {
    const range = { startKey: key, endKey: `${key}\0`, reverse: random.chance(0.5) };
    for await (const [, entry] of map.entries(range)) return entry;
    return null;
  };
  const writeOrCount = (key: string): Promise<boolean> => {
    if (random.chance(0.8)) return write(client, map, values, key);
    const countKey = countPrefix + key;
    return process.call('increment', [countKey, 1], async () => [(await map.increment(countKey)).count]);
  };
  return {
    read: (key) =>
      process.call('read', [key], async () =>
        named(await (random.chance(0.8) ? map.get(key) : readByRange(key))),
      ),
    writes: [writeOrCount, (key) => process.call('delete', [key], async () => named(await map.remove(key)))],
  };
}

/** Writes in a transaction whose other conditions always hold, so that it acts as a plain write. */
async function putWithConditions(
  map: AtomicMap<string>,
  key: string,
  value: string,
): Promise<MapOperationResult<string>> {
  const operations = [
    { type: 'put', key, value, keepTtl: true },
    { type: 'check', key: 'never written', ifAbsent: true },
  ] as const;
  const [result] = await map.transaction(operations, { fencingToken: 1 });
  return result as MapOperationResult<string>;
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
    const { previous, version } = await (random.chance(0.8)
      ? map.put(key, value)
      : putWithConditions(map, key, value));
    onVersion?.(version ?? 0);
    return [previous && values.nameOf(previous.value), version];
  });
}
