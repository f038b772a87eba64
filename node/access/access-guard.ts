import { randomId } from '../../base/clock.js';
import { failed, type Failed } from '../../protocol/errors.js';
import { refusal, type RequestBody } from '../../protocol/messages.js';
import type { Host } from '../cluster/host.js';
import type { TableRef } from '../flows/flow-node.js';
import type { Respond } from '../partition/polls.js';
import type { Replica } from '../partition/replica.js';
import type { AccessStore } from './access-store.js';
import { type RestrictedContext, serveRestricted } from './restricted-requests.js';
import { revoked } from './rights.js';

export interface AccessGuardOptions {
  readonly host: Host;
  readonly store: AccessStore;
  readonly replicas: readonly Replica[];
  readonly flowTables: () => TableRef[];
}

export interface RestrictedRequest {
  readonly partition: number;
  readonly body: RequestBody;
  readonly clientUid: string;
}

const listChanged = failed('Unavailable', 'the access list has changed.');

/**
 * Checks each request of an AtomixClient (the resource that gives an application its rights) against the access list,
 * which is this node's copy of every AtomixClient's rules.
 */
export class AccessGuard {
  private readonly options: AccessGuardOptions;

  constructor(options: AccessGuardOptions) {
    this.options = options;
  }

  /** Returns the reason to refuse every request of a caller, or null. A caller with no uid has full rights. */
  denialOf(clientUid: string | undefined): Failed | null {
    return clientUid === undefined || this.options.store.rightsOf(clientUid)
      ? null
      : this.unknownClientFailure;
  }

  /** Checks the request against the client's rights, and passes the allowed part of the request to `serve`. */
  handle(request: RestrictedRequest, respond: Respond, serve: RestrictedContext['serve']): void {
    const { host, store } = this.options;
    const { body, clientUid } = request;
    const rights = store.rightsOf(clientUid);
    if (rights === undefined) return respond(refusal(this.unknownClientFailure));
    const context: RestrictedContext = {
      rights,
      nameOf: (id) => this.nameOf(request, id),
      newId: () => randomId(host.clock),
      serve,
    };
    serveRestricted(body, context, (answer) => {
      // A poll is a request that waits for events. If the client's rights changed during the wait, the client may no
      // longer be allowed to see the events. The answer is then replaced by a refusal, and the client asks again.
      const isStale = body.$case === 'poll' && store.rightsOf(clientUid) !== rights;
      respond(isStale ? refusal(listChanged) : answer);
    });
  }

  /**
   * The failure for a client that is not on the access list. A new node has no list until its first gossip arrives, so
   * it answers `Unavailable` instead of saying that the client's rights were revoked.
   */
  private get unknownClientFailure(): Failed {
    const { host, store } = this.options;
    if (store.list.generation > 0) return revoked;
    return failed('Unavailable', `${host.name} has yet to learn which AtomixClients exist.`);
  }

  private nameOf({ partition, body }: RestrictedRequest, id: number): string | null | undefined {
    const { replicas, flowTables } = this.options;
    if (body.$case !== 'flows') return replicas[partition]?.state.primitives.nameOf(id);
    return flowTables().find((table) => table.partition === body.value.partition && table.id === id)?.name;
  }
}
