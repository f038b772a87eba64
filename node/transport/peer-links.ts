import type { Logger } from '../../base/logger.js';
import { limits } from '../../protocol/limits.js';
import type { Envelope } from '../../protocol/messages.js';
import type { PeerNetwork } from '../cluster/host.js';
import type { TransportInjector } from '../faults/transport-injector.js';
import type { LiveTls } from './live-tls.js';
import { PeerConnection } from './peer-connection.js';
import { encodeFrame } from './peer-frames.js';

/**
 * The minimum time between dials. It is shorter than the election timeout, so that a restarted peer hears from its
 * leader before it would campaign.
 */
const redialAfterMs = 200;
const idleCloseMs = 30_000;

export interface PeerLinksOptions {
  readonly tls: LiveTls | undefined;
  /** Injects network faults, if chaos is enabled. */
  readonly injector: TransportInjector | undefined;
  readonly logger: Logger;
  readonly onDropped: () => void;
  /** Called when a node becomes unreachable, which means that a dial failed. A link that reconnects is not reported. */
  readonly onUnreachable: (nodeId: string) => void;
}

/** The outgoing connections to other nodes. A message that cannot be sent is dropped, and Raft sends it again. */
export class PeerLinks implements PeerNetwork {
  private readonly links = new Map<string, PeerLink>();
  private readonly idleTimer = setInterval(() => this.closeIdle(), idleCloseMs).unref();
  private isClosed = false;
  private readonly options: PeerLinksOptions;

  constructor(options: PeerLinksOptions) {
    this.options = options;
  }

  send(address: string, envelope: Envelope): void {
    if (this.isClosed || this.options.injector?.isCutTo(address)) return;
    // Snapshots get a connection of their own, so that they never queue ahead of heartbeats.
    const key = envelope.body?.$case === 'snapshotPiece' ? `${address} bulk` : address;
    const link = this.links.get(key) ?? new PeerLink(address, this.options);
    this.links.set(key, link);
    link.send(envelope);
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.idleTimer);
    for (const link of this.links.values()) link.disconnect();
  }

  private closeIdle(): void {
    for (const [key, link] of this.links) {
      if (!link.wasUsed) {
        link.disconnect();
        this.links.delete(key);
      }
      link.wasUsed = false;
    }
  }
}

/** The link to one address. It dials on demand, and dials again when its connection fails. */
class PeerLink {
  wasUsed = true;
  private connection: PeerConnection | null = null;
  /** The node at this address. Empty until a message names it, which gossip does not. */
  private nodeId = '';
  private redialAtMs = 0;
  private isReportedDown = false;
  private readonly address: string;
  private readonly options: PeerLinksOptions;

  constructor(address: string, options: PeerLinksOptions) {
    this.address = address;
    this.options = options;
  }

  send(envelope: Envelope): void {
    this.wasUsed = true;
    this.nodeId = envelope.toId || this.nodeId;
    this.dialIfDue();
    const { connection } = this;
    if (connection === null || connection.queuedBytes >= limits.peerBytesQueued)
      return this.options.onDropped();
    connection.send(encodeFrame(envelope));
  }

  disconnect(): void {
    this.connection?.close();
    this.connection = null;
  }

  private dialIfDue(): void {
    if (this.connection !== null || performance.now() < this.redialAtMs) return;
    const { address } = this;
    const { tls, logger } = this.options;
    let hasOpened = false;
    this.redialAtMs = performance.now() + redialAfterMs;
    this.connection = new PeerConnection(address, tls?.(), {
      onOpen: (): void => {
        hasOpened = true;
        if (this.isReportedDown) logger.info({ address }, 'reached a peer');
        this.isReportedDown = false;
      },
      onFailure: (reason): void => {
        this.connection = null;
        if (!hasOpened) return this.reportDown(reason);
        logger.info({ address, reason }, 'a link to a peer broke');
        // Dial again to find out whether the node has died or only the connection has.
        this.dialIfDue();
      },
    });
  }

  private reportDown(reason: string): void {
    if (this.isReportedDown) return;
    this.isReportedDown = true;
    this.options.logger.warn({ address: this.address, reason }, 'cannot reach a peer');
    this.options.onUnreachable(this.nodeId);
  }
}
