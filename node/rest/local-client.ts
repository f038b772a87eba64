import { systemClock } from '../../base/clock.js';
import { ClientCore } from '../../client/client-core.js';
import { defaultSessionTimeoutMs } from '../../client/session/session.js';
import { OperationRunner } from '../../operations/operation-runner.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { dialInProcess } from '../cluster/dial-in-process.js';

/** Keeps a client for each AtomixClient that has made a request, so that the node enforces its rights as on gRPC. */
export class LocalClients {
  /** The key undefined stands for every caller with full rights. */
  private readonly byUid = new Map<string | undefined, LocalClient>();
  private readonly node: AtomixNode;

  constructor(node: AtomixNode) {
    this.node = node;
  }

  runner(clientUid: string | undefined): Promise<OperationRunner> {
    const client = this.byUid.get(clientUid) ?? new LocalClient(this.node, clientUid);
    this.byUid.set(clientUid, client);
    return client.runner();
  }

  closeRevoked(): void {
    for (const [uid, client] of this.byUid) {
      if (uid === undefined || this.node.member?.access.rightsOf(uid)) continue;
      this.byUid.delete(uid);
      void client.close();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.byUid.values()].map((client) => client.close()));
  }
}

/** An in-process client that carries out REST requests. It connects to its own node on first use, with no socket. */
class LocalClient {
  private connecting: Promise<{ core: ClientCore; runner: OperationRunner }> | null = null;
  private readonly closing = new AbortController();
  private readonly node: AtomixNode;
  private readonly clientUid: string | undefined;

  constructor(node: AtomixNode, clientUid: string | undefined) {
    this.node = node;
    this.clientUid = clientUid;
  }

  async runner(): Promise<OperationRunner> {
    if (this.node.member === null) {
      throw new AtomixError(
        'Unavailable',
        'this node is not serving in a cluster. Ask another, or try again.',
      );
    }
    this.connecting ??= this.connect().catch((error: unknown) => {
      this.connecting = null;
      throw error;
    });
    return (await this.connecting).runner;
  }

  async close(): Promise<void> {
    this.closing.abort();
    const connected = await this.connecting?.catch(() => null);
    await connected?.core.close();
  }

  private async connect(): Promise<{ core: ClientCore; runner: OperationRunner }> {
    const core = await ClientCore.connect({
      addresses: [this.node.status().clientAddress],
      discover: false,
      dial: dialInProcess(this.node, this.clientUid),
      clock: systemClock,
      timeoutMs: undefined,
      sessionTimeoutMs: defaultSessionTimeoutMs,
      watchedBytesMax: limits.restWatchedBytes,
      signal: this.closing.signal,
    });
    // With 'client', whatever a request without a session acquires belongs to this client, and outlasts the request.
    return { core, runner: new OperationRunner(core, 'client') };
  }
}
