import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { Mutex } from '../base/mutex.js';
import type { Atomix } from '../client/atomix.js';
import { connect } from '../client/connect.js';
import type { ConnectOptions, TlsOptions } from '../client/options.js';
import { localHost } from '../local/processes.js';
import { AtomixError } from '../protocol/errors.js';
import type { NodeRecord } from './drivers/driver.js';
import type { TestContext } from './test-context.js';

/**
 * Opens primitives as the `Atomix` client does, but sends every call through one node. This is the base class of `Node`
 * and `NodeClient`. The handles that are opened through a node share one session, and close with the cluster.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster();
 * for (const node of await cluster.nodes()) {
 *   const map = await node.map<number>('ids');
 *   await map.put(node.name, node.id);
 * }
 * ```
 */
export abstract class PrimitiveSource {
  /** Opens the map with the given name through this node. Returns an `AtomicMap`. */
  readonly map: Atomix['map'] = async (...args) => (await this.atomix()).map(...args);
  /** Opens the indexed map with the given name through this node. Returns an `IndexedMap`. */
  readonly indexedMap: Atomix['indexedMap'] = async (...args) => (await this.atomix()).indexedMap(...args);
  /** Opens the counter with the given name through this node. Returns an `AtomicCounter`. */
  readonly counter: Atomix['counter'] = async (...args) => (await this.atomix()).counter(...args);
  /** Opens the value with the given name through this node. Returns an `AtomicValue`. */
  readonly value: Atomix['value'] = async (...args) => (await this.atomix()).value(...args);
  /** Opens the set with the given name through this node. Returns a `DistributedSet`. */
  readonly set: Atomix['set'] = async (...args) => (await this.atomix()).set(...args);
  /** Opens the lock with the given name through this node. Returns an `AtomicLock`. */
  readonly lock: Atomix['lock'] = async (...args) => (await this.atomix()).lock(...args);
  /** Opens the leader elector with the given name through this node. Returns an `AsyncLeaderElector`. */
  readonly leaderElector: Atomix['leaderElector'] = async (...args) =>
    (await this.atomix()).leaderElector(...args);
  /** Opens the work queue with the given name through this node. Returns a `WorkQueue`. */
  readonly workQueue: Atomix['workQueue'] = async (...args) => (await this.atomix()).workQueue(...args);
  /** Opens the multimap with the given name through this node. Returns an `AsyncDistributedMultimap`. */
  readonly multimap: Atomix['multimap'] = async (...args) => (await this.atomix()).multimap(...args);
  /** Opens the consistent multimap with the given name through this node. Returns a `ConsistentMultimap`. */
  readonly consistentMultimap: Atomix['consistentMultimap'] = async (...args) =>
    (await this.atomix()).consistentMultimap(...args);
  /** Opens the multiset with the given name through this node. Returns an `AsyncDistributedMultiset`. */
  readonly multiset: Atomix['multiset'] = async (...args) => (await this.atomix()).multiset(...args);
  /** Opens the flow table with the given name through this node. Returns a `FlowTable`. */
  readonly flowTable: Atomix['flowTable'] = async (...args) => (await this.atomix()).flowTable(...args);

  /** @internal */
  abstract atomix(): Promise<Atomix>;
}

const requestTimeoutMs = 10_000;

/** Describes one member of the cluster. */
export interface MemberInfo {
  /** The node's name. */
  readonly id: string;
  /** The host name or IP address at which the member's peers reach it. */
  readonly host: string;
  /** The member's peer port. */
  readonly port: number;
}

/** A change in the cluster's members, as one node sees it. */
export interface MemberEvent {
  /** The name of the node that the event is about. */
  readonly id: string;
  /**
   * What happened to the member. `METADATA_CHANGED` means that the member has a new volume or a new address.
   * `REACHABILITY_CHANGED` means that the observing node has lost or regained contact with the member.
   */
  readonly type: 'MEMBER_ADDED' | 'MEMBER_REMOVED' | 'METADATA_CHANGED' | 'REACHABILITY_CHANGED';
}

/** The cluster's members as one node sees them. Get the view from `node.cluster`. */
export interface MemberView {
  /** Asks the node to describe itself. Returns its name, host and port. */
  node(): Promise<MemberInfo>;
  /** Lists the members that the node knows, including the node itself. */
  nodes(): Promise<MemberInfo[]>;
  /**
   * Calls the listener for each change that the node sees in the members. The listener is removed when the node stops
   * or the cluster is closed. Adding a listener that is already registered does nothing.
   */
  addListener(listener: (event: MemberEvent) => void): Promise<void>;
  /** Removes a listener. Does nothing if the listener is not registered. */
  removeListener(listener: (event: MemberEvent) => void): Promise<void>;
}

/**
 * Makes calls through one node alone, so that they suffer whatever faults that node has. Get it from `node.client`.
 * Every client and handle that it opens is closed with the cluster.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster();
 * for (const node of await cluster.nodes()) {
 *   // Each client has its own session, like one replica of an application.
 *   const atomix = await node.client.connect({ sessionTimeoutMs: 5_000 });
 *   const counter = await atomix.counter('replicas');
 *   await counter.increment();
 * }
 * ```
 */
export class NodeClient extends PrimitiveSource {
  /** The cluster's members as this node sees them. */
  readonly cluster: MemberView = {
    node: async () => JSON.parse(await this.restRequest('GET', '/v1/cluster/node')) as MemberInfo,
    nodes: async () => JSON.parse(await this.restRequest('GET', '/v1/cluster/nodes')) as MemberInfo[],
    addListener: (listener) => this.listenerMutex.runExclusive(() => this.listen(listener)),
    removeListener: (listener) => this.listenerMutex.runExclusive(() => this.listeners.get(listener)?.()),
  };
  private sharedClient: Promise<Atomix> | null = null;
  private certificates: Promise<TlsOptions | undefined> | null = null;
  /** For each listener, the function that removes it. */
  private readonly listeners = new Map<unknown, () => Promise<void>>();
  /** Adding a listener takes a request, and the next addition or removal must see its result. */
  private readonly listenerMutex = new Mutex();
  /** @internal */
  private readonly context: TestContext;
  /** @internal */
  private readonly record: () => NodeRecord;

  /** @internal */
  constructor(context: TestContext, record: () => NodeRecord) {
    super();
    this.context = context;
    this.record = record;
  }

  /** Checks whether the node is ready. Returns false if the node is not ready, or does not answer within 10 s. */
  status(): Promise<boolean> {
    return this.restRequest('GET', '/v1/status').then(
      () => true,
      () => false,
    );
  }

  /**
   * Connects a new client that has its own session and talks only to this node. Use such a client for each replica of
   * the application under test. Returns the client, which is closed with the cluster or when the node is removed. The
   * options have the same defaults as in the library's `connect`.
   */
  async connect(
    options: Pick<ConnectOptions, 'timeoutMs' | 'sessionTimeoutMs' | 'onSessionExpired'> = {},
  ): Promise<Atomix> {
    const { name, member } = this.record();
    const tls = (await this.tls()) ?? false;
    const atomix = await connect({ ...options, address: member.clientAddress, tls, discoverNodes: false });
    this.context.onClose(name, () => atomix.close());
    return atomix;
  }

  /** @internal Returns the client that this node's primitives share, and connects it on first use. */
  atomix(): Promise<Atomix> {
    if (this.sharedClient) return this.sharedClient;
    const forget = (): void => void (this.sharedClient = this.certificates = null);
    this.sharedClient = this.connect();
    this.sharedClient.then(() => this.context.onClose(this.record().name, forget), forget);
    return this.sharedClient;
  }

  private async listen(listener: (event: MemberEvent) => void): Promise<void> {
    if (this.listeners.has(listener)) return;
    const path = `/v1/cluster/events/${encodeURIComponent(await this.restRequest('POST', '/v1/cluster/events'))}`;
    const polling = new AbortController();
    const remove = async (): Promise<void> => {
      if (polling.signal.aborted) return;
      polling.abort();
      this.listeners.delete(listener);
      // A failure can be ignored, because a node drops a listener that is no longer polled.
      await this.restRequest('DELETE', path).catch(() => undefined);
    };
    const nextEvent = (): Promise<string> => this.restRequest('GET', path, polling.signal);
    const poll = async (): Promise<void> => {
      for (;;) {
        // One failure may be only a broken connection, such as a port-forward's. A second is taken to mean that the
        // node has stopped, which removes the listener.
        const event = JSON.parse(await nextEvent().catch(nextEvent)) as MemberEvent;
        queueMicrotask(() => listener(event));
      }
    };
    this.listeners.set(listener, remove);
    this.context.onClose(this.record().name, remove);
    poll().catch(remove);
  }

  /** Makes a request to the node's REST API, and returns the body of the response. */
  private async restRequest(
    method: string,
    path: string,
    signal: AbortSignal = AbortSignal.timeout(requestTimeoutMs),
  ): Promise<string> {
    const tls = await this.tls();
    const options = { host: localHost, port: this.record().restPort, method, path, signal, agent: false };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = tls
        ? tlsRequest({ ...options, ...tls, servername: tls.serverName }, resolve)
        : plainRequest(options, resolve);
      request.on('error', reject).end();
    });
    const body = await text(response);
    if (response.statusCode === 200 || response.statusCode === 204) return body;
    throw new AtomixError('Unavailable', `Error code: ${response.statusCode}. ${body}`);
  }

  private tls(): Promise<TlsOptions | undefined> {
    this.certificates ??= this.context.location.tls().then(({ client }) => client);
    // A failed read is forgotten, so that the next call tries again.
    this.certificates.catch(() => (this.certificates = null));
    return this.certificates;
  }
}
