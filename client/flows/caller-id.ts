import { type Clock, randomId } from '../clock.js';

/** What a master tells a repeated batch by. */
export interface CallerId {
  readonly clientId: string;
  lastSequence: number;
}

/** Masters remember each id for minutes, and REST opens a handle for each request. So a client uses its ids again. */
const spareIds = new WeakMap<object, CallerId[]>();

export function takeCallerId(client: object, clock: Clock): CallerId {
  return spareIds.get(client)?.pop() ?? { clientId: randomId(clock), lastSequence: 0 };
}

/** Only once nothing more will be sent under it. */
export function returnCallerId(client: object, id: CallerId): void {
  const spare = spareIds.get(client) ?? [];
  spareIds.set(client, spare);
  spare.push(id);
}
