import { backoffMs, type Cancel, type Clock, noop } from '../../base/clock.js';
import { type Failed, failed } from '../../protocol/errors.js';
import { type ClusterDescription, refusal, type Reply, type RequestBody } from '../../protocol/messages.js';
import { Link } from './link.js';
import type { Dial, OnReply, Transport } from './transport.js';

const redialRange = { minMs: 20, maxMs: 500 };
/** A leader's address may never be reachable, as behind a port-forward, so its backoff grows much longer. */
const leaderRedialRange = { minMs: 200, maxMs: 30_000 };
const pingTimeoutRange = { minMs: 1_500, maxMs: 12_000 };
/** After this many `Unavailable` answers in a row, the router tries another node. This one may be partitioned off. */
const refusalsMax = 6;
const spareIdleMsMax = 60_000;
/** If only some of the given addresses lead to another cluster, the rest have this long to come back. */
const replacedAfterMs = 15_000;

const closedFailure = failed('Closed', 'the client is closed. Connect again.');
const replacedFailure = failed(
  'Closed',
  'another cluster has taken the place of the one that this client connected to. Close the client and connect again.',
);

export interface RouterOptions {
  readonly addresses: readonly string[];
  /** Whether to connect to nodes other than the given ones. */
  readonly discover: boolean;
  readonly dial: Dial;
  readonly clock: Clock;
}

interface AddressRecord {
  failureCount: number;
  /** How many links in a row ended in a timeout that a slow network could explain. */
  timeoutCount: number;
  redialAtMs: number;
  /** Whether the last node to answer at this address belonged to another cluster. */
  isForeign: boolean;
}

/**
 * Chooses a connection for each request, and sends the request once. It prefers a direct link to the partition's
 * leader. Otherwise it uses a link to any node, which forwards the request.
 */
export class Router implements Transport {
  cluster: ClusterDescription | null = null;
  /** Why the default link last failed at one of the addresses that the user gave. Error messages quote it. */
  failureReason: string;
  private readonly links = new Set<Link>();
  /** The links that were dialled to reach leaders, by address. */
  private readonly leaderLinks = new Map<string, Link>();
  private readonly records = new Map<string, AddressRecord>();
  private readonly leaders = new Map<number, string>();
  private readonly refusals = new Map<number, number>();
  private readonly addedAddresses = new Set<string>();
  /** The link for requests that have no direct link. It moves on to the next known address whenever it fails. */
  private defaultLink: Link | null = null;
  private defaultLinkAttempts = 0;
  private defaultLinkFailures = 0;
  private cancelRedial: Cancel | null = null;
  private isClosed = false;
  /** Set when a given address leads to another cluster, until a node of this client's own cluster answers. */
  private foreignSince: { readonly atMs: number; readonly attempts: number } | null = null;
  private spareRouter: Router | null = null;
  private cancelSpareClose: Cancel = noop;
  private readonly options: RouterOptions;

  /**
   * `main` is given for a spare router, which has connections of its own so that a heartbeat waits behind no other
   * request. The spare starts with what the main router has learned about the cluster.
   */
  constructor(options: RouterOptions, main?: Router) {
    this.options = options;
    this.failureReason = `${options.addresses.join(', ')} has not answered yet`;
    if (main) {
      this.cluster = main.cluster;
      this.defaultLinkAttempts = Math.max(0, main.defaultLinkAttempts - 1);
      for (const address of main.addedAddresses) this.addedAddresses.add(address);
    }
    this.dialDefaultLink();
  }

  send(partition: number, body: RequestBody, onReply: OnReply): void {
    const link = this.linkFor(partition);
    if (link === null) {
      const answer = refusal(this.unreachableFailure());
      return this.options.clock.defer(() => onReply(answer));
    }
    link.send(partition, body, (answer) => {
      this.updateRouting(partition, link, answer);
      onReply(answer);
    });
  }

  addAddress(address: string): void {
    this.addedAddresses.add(address);
  }

  spare(): Transport {
    if (this.isClosed) return this;
    this.cancelSpareClose();
    this.cancelSpareClose = this.options.clock.after(spareIdleMsMax, () => this.closeSpare());
    return (this.spareRouter ??= new Router(this.options, this));
  }

  close(): void {
    this.isClosed = true;
    this.closeSpare();
    this.cancelRedial?.();
    for (const link of this.links) link.end('the client was closed');
  }

  private closeSpare(): void {
    this.cancelSpareClose();
    this.spareRouter?.close();
    this.spareRouter = null;
  }

  /** Callers retry after `Unavailable`, so a request that can never succeed gets another code. */
  private unreachableFailure(): Failed {
    if (this.isClosed) return closedFailure;
    if (this.isClusterReplaced) return replacedFailure;
    return failed('Unavailable', `no node can be reached (${this.failureReason}).`);
  }

  /**
   * Whether another cluster has taken the place of this client's cluster. One answer from another cluster does not
   * prove that, because its pod may have been given a former node's address. So every known address is tried first.
   */
  private get isClusterReplaced(): boolean {
    const { addresses, clock } = this.options;
    const { foreignSince } = this;
    if (foreignSince === null || this.defaultLinkAttempts - foreignSince.attempts < this.candidates().length)
      return false;
    const areAllForeign = addresses.every((address) => this.recordOf(address).isForeign);
    return areAllForeign || clock.nowMs() - foreignSince.atMs >= replacedAfterMs;
  }

  private linkFor(partition: number): Link | null {
    const address = this.leaders.get(partition);
    if (address !== undefined && address !== this.defaultLink?.address) {
      const link = this.leaderLinks.get(address) ?? this.dialLeader(address);
      if (link?.isReady) return link;
    }
    if (this.defaultLink?.isReady) return this.defaultLink;
    return [...this.leaderLinks.values()].find((link) => link.isReady) ?? null;
  }

  private updateRouting(partition: number, link: Link, { body, leaderAddress }: Reply): void {
    // A reply names the leader only if the node had to forward the request.
    if (leaderAddress !== '' && this.options.discover) this.leaders.set(partition, leaderAddress);
    const isRefused = body.$case === 'failure' && body.value.code === 'Unavailable' && link.isReady;
    const refusals = isRefused ? (this.refusals.get(partition) ?? 0) + 1 : 0;
    this.refusals.set(partition, refusals);
    if (refusals < refusalsMax) return;
    this.refusals.set(partition, 0);
    this.leaders.delete(partition);
    if (link !== this.defaultLink) return;
    this.dialDefaultLink();
    link.drain();
  }

  private candidates(): string[] {
    const { addresses, discover } = this.options;
    const discovered = discover ? (this.cluster?.addresses ?? []) : [];
    return [...new Set([...addresses, ...this.addedAddresses, ...discovered])];
  }

  private dialDefaultLink(): void {
    const candidates = this.candidates();
    const address = candidates[this.defaultLinkAttempts++ % candidates.length];
    this.defaultLink = address === undefined || this.isClosed ? null : this.open(address);
  }

  private dialLeader(address: string): Link | null {
    if (this.isClosed || this.options.clock.nowMs() < this.recordOf(address).redialAtMs) return null;
    const link = this.open(address);
    this.leaderLinks.set(address, link);
    return link;
  }

  private open(address: string): Link {
    const { dial, clock } = this.options;
    const record = this.recordOf(address);
    // A link that timed out may only have been slow, so the next link to that address gets a longer timeout.
    const pingTimeoutMs = Math.min(pingTimeoutRange.maxMs, pingTimeoutRange.minMs * 2 ** record.timeoutCount);
    const link: Link = new Link({
      address,
      dial,
      clock,
      pingTimeoutMs,
      onCluster: (cluster) => {
        record.isForeign = this.cluster !== null && this.cluster.clusterId !== cluster.clusterId;
        if (record.isForeign) {
          if (this.options.addresses.includes(address))
            this.foreignSince ??= { atMs: clock.nowMs(), attempts: this.defaultLinkAttempts };
          return 'it belongs to another cluster than the one this client connected to. Connect again';
        }
        this.cluster = cluster;
        this.foreignSince = null;
        record.failureCount = 0;
        if (link === this.defaultLink) this.defaultLinkFailures = 0;
        return null;
      },
      onEnd: (reason, mayBeSlow) => {
        record.timeoutCount = mayBeSlow ? record.timeoutCount + 1 : 0;
        record.redialAtMs = clock.nowMs() + backoffMs(clock, ++record.failureCount, leaderRedialRange);
        this.removeLink(link, reason);
      },
    });
    this.links.add(link);
    return link;
  }

  private removeLink(link: Link, reason: string): void {
    const { clock, addresses } = this.options;
    this.links.delete(link);
    if (this.leaderLinks.get(link.address) === link) this.leaderLinks.delete(link.address);
    if (link !== this.defaultLink || this.isClosed) return;
    if (addresses.includes(link.address)) this.failureReason = `${link.address}: ${reason}`;
    this.defaultLink = null;
    const delayMs = backoffMs(clock, ++this.defaultLinkFailures, redialRange);
    this.cancelRedial = clock.after(delayMs, () => this.dialDefaultLink());
  }

  private recordOf(address: string): AddressRecord {
    const record = this.records.get(address) ?? {
      failureCount: 0,
      timeoutCount: 0,
      redialAtMs: 0,
      isForeign: false,
    };
    this.records.set(address, record);
    return record;
  }
}
