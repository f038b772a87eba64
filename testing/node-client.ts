import { type IncomingMessage, request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import type { Atomix } from '../client/atomix.js';
import { connect } from '../client/connect.js';
import type { ConnectOptions, TlsOptions } from '../client/options.js';
import { localHost } from '../local/processes.js';
import { AtomixError } from '../protocol/errors.js';
import type { NodeRecord } from './drivers/driver.js';
import type { Rig } from './rig.js';

/** Opens primitives as a client does, but through one node alone. */
export abstract class PrimitiveSource {
  readonly map: Atomix['map'] = async (...args) => (await this.atomix()).map(...args);
  readonly counter: Atomix['counter'] = async (...args) => (await this.atomix()).counter(...args);
  readonly value: Atomix['value'] = async (...args) => (await this.atomix()).value(...args);
  readonly set: Atomix['set'] = async (...args) => (await this.atomix()).set(...args);
  readonly lock: Atomix['lock'] = async (...args) => (await this.atomix()).lock(...args);
  readonly leaderElector: Atomix['leaderElector'] = async (...args) =>
    (await this.atomix()).leaderElector(...args);
  readonly workQueue: Atomix['workQueue'] = async (...args) => (await this.atomix()).workQueue(...args);
  readonly multimap: Atomix['multimap'] = async (...args) => (await this.atomix()).multimap(...args);
  readonly consistentMultimap: Atomix['consistentMultimap'] = async (...args) =>
    (await this.atomix()).consistentMultimap(...args);
  readonly multiset: Atomix['multiset'] = async (...args) => (await this.atomix()).multiset(...args);
  readonly flowTable: Atomix['flowTable'] = async (...args) => (await this.atomix()).flowTable(...args);

  /** @internal */
  abstract atomix(): Promise<Atomix>;
}

const answerWithinMs = 10_000;

export interface MemberInfo {
  /** The node's name. */
  readonly id: string;
  readonly host: string;
  readonly port: number;
}

export interface MemberEvent {
  readonly id: string;
  readonly type: 'MEMBER_ADDED' | 'MEMBER_REMOVED' | 'METADATA_CHANGED' | 'REACHABILITY_CHANGED';
}

/** The cluster as one node sees it. */
export interface MemberView {
  node(): Promise<MemberInfo>;
  nodes(): Promise<MemberInfo[]>;
  /** The listener ends when the node stops. */
  addListener(listener: (event: MemberEvent) => void): Promise<void>;
  removeListener(listener: (event: MemberEvent) => void): Promise<void>;
}

/** The calls that go through one node. They are closed with its cluster. */
export class NodeClient extends PrimitiveSource {
  readonly cluster: MemberView = {
    node: async () => JSON.parse(await this.call('GET', '/v1/cluster/node')) as MemberInfo,
    nodes: async () => JSON.parse(await this.call('GET', '/v1/cluster/nodes')) as MemberInfo[],
    addListener: (listener) => this.listen(listener),
    removeListener: async (listener) => this.listeners.get(listener)?.(),
  };
  private shared: Promise<Atomix> | null = null;
  private certificates: Promise<TlsOptions | undefined> | null = null;
  private readonly listeners = new Map<unknown, () => Promise<void>>();
  /** @internal */
  private readonly rig: Rig;
  /** @internal */
  private readonly record: () => NodeRecord;

  /** @internal */
  constructor(rig: Rig, record: () => NodeRecord) {
    super();
    this.rig = rig;
    this.record = record;
  }

  /** Whether the node is ready. False also if it cannot be reached. */
  status(): Promise<boolean> {
    return this.call('GET', '/v1/status').then(
      () => true,
      () => false,
    );
  }

  /** A client with a session of its own, such as for one replica of your application. */
  async connect(
    options: Pick<ConnectOptions, 'timeoutMs' | 'sessionTimeoutMs' | 'onSessionExpired'> = {},
  ): Promise<Atomix> {
    const { name, member } = this.record();
    const tls = (await this.tls()) ?? false;
    const atomix = await connect({ ...options, address: member.clientAddress, tls, discoverNodes: false });
    this.rig.onClose(name, () => atomix.close());
    return atomix;
  }

  /** @internal */
  atomix(): Promise<Atomix> {
    if (this.shared) return this.shared;
    const forget = (): void => void (this.shared = this.certificates = null);
    this.shared = this.connect();
    this.shared.then(() => this.rig.onClose(this.record().name, forget), forget);
    return this.shared;
  }

  private async listen(listener: (event: MemberEvent) => void): Promise<void> {
    if (this.listeners.has(listener)) return;
    const path = `/v1/cluster/events/${encodeURIComponent(await this.call('POST', '/v1/cluster/events'))}`;
    const polling = new AbortController();
    const remove = async (): Promise<void> => {
      if (polling.signal.aborted) return;
      polling.abort();
      this.listeners.delete(listener);
      // A node that does not answer drops the listener by itself.
      await this.call('DELETE', path).catch(() => undefined);
    };
    const poll = async (): Promise<void> => {
      for (;;) {
        const event = JSON.parse(await this.call('GET', path, polling.signal)) as MemberEvent;
        queueMicrotask(() => listener(event));
      }
    };
    this.listeners.set(listener, remove);
    this.rig.onClose(this.record().name, remove);
    poll().catch(remove);
  }

  private async call(
    method: string,
    path: string,
    signal: AbortSignal = AbortSignal.timeout(answerWithinMs),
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
    const read = async (): Promise<TlsOptions | undefined> =>
      (await (await this.rig.site.driver()).tls()).client;
    return (this.certificates ??= read());
  }
}
