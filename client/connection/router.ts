import { backoffMs, type Cancel, type Clock } from '../../base/clock.js';
import { failed } from '../../protocol/errors.js';
import { type ClusterDescription, refusal, type Reply, type RequestBody } from '../../protocol/messages.js';
import { Link } from './link.js';
import type { Dial, OnReply, Transport } from './transport.js';

const redialRange = { minMs: 20, maxMs: 500 };
/** A leader's address may never be reachable, as behind a port-forward, so its backoff grows much longer. */
const leaderRedialRange = { minMs: 200, maxMs: 30_000 };
const patienceRange = { minMs: 1_500, maxMs: 12_000 };
/** After this many `Unavailable` answers in a row, the router tries another node. This one may be partitioned off. */
const refusalsMax = 6;

export interface RouterOptions {
  readonly addresses: readonly string[];
  /** Whether to connect to nodes other than the given ones. */
  readonly discover: boolean;
  readonly dial: Dial;
  readonly clock: Clock;
}

interface AddressRecord {
  failures: number;
  /** How many links in a row ended in a timeout that a slow network could explain. */
  silences: number;
  redialAtMs: number;
}

/**
 * Chooses a connection for each request, and sends the request once. It prefers a direct link to the partition's
 * leader. Otherwise it uses a link to any node, which forwards the request.
 */
export class Router implements Transport {
  cluster: ClusterDescription | null = null;
  /** Why the last connection failed. */
  problem: string;
  private readonly links = new Set<Link>();
  /** The links that were dialled to reach leaders, by address. */
  private readonly direct = new Map<string, Link>();
  private readonly records = new Map<string, AddressRecord>();
  private readonly leaders = new Map<number, string>();
  private readonly refusals = new Map<number, number>();
  private readonly addedAddresses = new Set<string>();
  /** The link for requests that have no direct link. It moves on to the next known address whenever it fails. */
  private entry: Link | null = null;
  private entryAttempts = 0;
  private entryFailures = 0;
  private cancelRedial: Cancel | null = null;
  private closed = false;
  private readonly options: RouterOptions;

  constructor(options: RouterOptions) {
    this.options = options;
    this.problem = `${options.addresses.join(', ')} has not answered yet`;
    this.dialEntry();
  }

  send(partition: number, body: RequestBody, onReply: OnReply): void {
    const link = this.linkFor(partition);
    if (link === null) {
      const answer = refusal(failed('Unavailable', `no node can be reached (${this.problem}).`));
      return this.options.clock.defer(() => onReply(answer));
    }
    link.send(partition, body, (answer) => {
      this.learn(partition, link, answer);
      onReply(answer);
    });
  }

  addAddress(address: string): void {
    this.addedAddresses.add(address);
  }

  close(): void {
    this.closed = true;
    this.cancelRedial?.();
    for (const link of this.links) link.end('the client was closed');
  }

  private linkFor(partition: number): Link | null {
    const address = this.leaders.get(partition);
    if (address !== undefined && address !== this.entry?.address) {
      const link = this.direct.get(address) ?? this.dialLeader(address);
      if (link?.isReady) return link;
    }
    if (this.entry?.isReady) return this.entry;
    return [...this.direct.values()].find((link) => link.isReady) ?? null;
  }

  private learn(partition: number, link: Link, { body, leaderAddress }: Reply): void {
    if (leaderAddress !== '' && this.options.discover) this.leaders.set(partition, leaderAddress);
    const isRefused = body.$case === 'failure' && body.value.code === 'Unavailable' && link.isReady;
    const refusals = isRefused ? (this.refusals.get(partition) ?? 0) + 1 : 0;
    this.refusals.set(partition, refusals % refusalsMax);
    if (refusals < refusalsMax) return;
    this.leaders.delete(partition);
    if (link !== this.entry) return;
    this.dialEntry();
    link.retire();
  }

  private dialEntry(): void {
    const { addresses, discover } = this.options;
    const candidates = [
      ...new Set([
        ...addresses,
        ...this.addedAddresses,
        ...(discover ? (this.cluster?.addresses ?? []) : []),
      ]),
    ];
    const address = candidates[this.entryAttempts++ % candidates.length];
    this.entry = address === undefined || this.closed ? null : this.open(address);
  }

  private dialLeader(address: string): Link | null {
    if (this.closed || this.options.clock.nowMs() < this.recordOf(address).redialAtMs) return null;
    const link = this.open(address);
    this.direct.set(address, link);
    return link;
  }

  private open(address: string): Link {
    const { dial, clock } = this.options;
    const record = this.recordOf(address);
    // A link that timed out may only have been slow, so the next link to that address gets a longer timeout.
    const patienceMs = Math.min(patienceRange.maxMs, patienceRange.minMs * 2 ** record.silences);
    const link: Link = new Link({
      address,
      dial,
      clock,
      patienceMs,
      onCluster: (cluster) => {
        if (this.cluster && this.cluster.clusterId !== cluster.clusterId) {
          return 'it belongs to another cluster than the one this client connected to. Connect again';
        }
        this.cluster = cluster;
        record.failures = 0;
        if (link === this.entry) this.entryFailures = 0;
        return null;
      },
      onEnd: (reason, mayBeSlow) => {
        record.silences = mayBeSlow ? record.silences + 1 : 0;
        record.redialAtMs = clock.nowMs() + backoffMs(clock, ++record.failures, leaderRedialRange);
        this.forget(link, reason);
      },
    });
    this.links.add(link);
    return link;
  }

  private forget(link: Link, reason: string): void {
    const { clock, addresses } = this.options;
    this.links.delete(link);
    if (this.direct.get(link.address) === link) this.direct.delete(link.address);
    if (link !== this.entry || this.closed) return;
    if (addresses.includes(link.address)) this.problem = `${link.address}: ${reason}`;
    this.entry = null;
    this.cancelRedial = clock.after(backoffMs(clock, ++this.entryFailures, redialRange), () =>
      this.dialEntry(),
    );
  }

  private recordOf(address: string): AddressRecord {
    const record = this.records.get(address) ?? { failures: 0, silences: 0, redialAtMs: 0 };
    this.records.set(address, record);
    return record;
  }
}
