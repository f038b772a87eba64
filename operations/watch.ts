// The events that a watch sends to a REST caller or prints in the CLI.
import { setTimeout as sleep } from 'node:timers/promises';
import type { MapWatch } from '../client/events/map-watch.js';
import { hasCode } from '../protocol/errors.js';
import { withUnreadableAsNull } from './operation.js';
import * as schema from './schema.js';

/**
 * A `SYNCED` event says that the watch has caught up. It is sent after the initial entries. If the watch falls behind,
 * it is sent again after the events that make up the difference.
 */
export type WatchEvent = { readonly type: 'SYNCED' } | { readonly type: string; readonly key: string };

export const watchEventSchema: schema.Schema = {
  type: 'object',
  properties: {
    type: { enum: ['INSERT', 'UPDATE', 'REMOVE', 'SYNCED'] },
    key: schema.string,
    version: schema.integer,
    value: schema.anyValue,
  },
  required: ['type'],
};

const synced: WatchEvent = { type: 'SYNCED' };
const creationPollMs = 500;

export async function* watchEvents(watch: MapWatch<unknown>): AsyncGenerator<WatchEvent> {
  let wasSynced = watch.isSynced;
  if (wasSynced) yield synced;
  for await (const { type, key, newValue } of watch) {
    yield { type, key, ...withUnreadableAsNull(newValue) };
    if (watch.isSynced && !wasSynced) yield synced;
    wasSynced = watch.isSynced;
  }
}

/** Watches a primitive that does not exist yet, which is like an empty one until someone creates it. */
export async function* watchOnceCreated(
  open: () => Promise<unknown>,
  signal: AbortSignal,
): AsyncGenerator<WatchEvent> {
  yield synced;
  for (;;) {
    await sleep(creationPollMs, null, { signal });
    const events = await open().catch((error: unknown) => {
      if (hasCode(error, 'NotFound') || hasCode(error, 'Unavailable')) return null;
      throw error;
    });
    if (events !== null) return void (yield* events as AsyncIterable<WatchEvent>);
  }
}
