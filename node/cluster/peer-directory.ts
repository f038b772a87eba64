import type { Gossip, NodeInfo } from '../../protocol/messages.js';

/** Gossip is sent every 500 ms, so a node's gossip is stale once three messages in a row have been missed. */
const gossipStaleAfterMs = 1_600;
const forgetAfterMs = 60_000;

interface ObservedPeer {
  address: string;
  heardAtMs: number;
  gossip: { readonly value: Gossip; readonly atMs: number } | null;
}

/** The latest address and gossip of each other node. These are hints for routing, and safety never depends on them. */
export class PeerDirectory {
  private readonly peers = new Map<string, ObservedPeer>();
  private readonly nowMs: () => number;

  constructor(nowMs: () => number) {
    this.nowMs = nowMs;
  }

  /** `gossip` is null for any other kind of message, which leaves the node's last gossip in place. */
  recordMessage(id: string, address: string, gossip: Gossip | null): void {
    const heardAtMs = this.nowMs();
    const kept = this.peers.get(id)?.gossip ?? null;
    this.peers.set(id, {
      address,
      heardAtMs,
      gossip: gossip ? { value: gossip, atMs: heardAtMs } : kept,
    });
  }

  removeSilentPeers(): void {
    for (const [id, { heardAtMs }] of this.peers) {
      if (this.nowMs() - heardAtMs > forgetAfterMs) this.peers.delete(id);
    }
  }

  /** Prefers the address that the node itself last sent, because the node list may be out of date after a move. */
  addressOf(id: string, listed: () => readonly NodeInfo[]): string | undefined {
    return this.peers.get(id)?.address ?? listed().find((node) => node.id === id)?.peerAddress;
  }

  /** Returns null if the node has sent no gossip recently. */
  gossipFor(id: string): Gossip | null {
    const gossip = this.peers.get(id)?.gossip;
    return gossip && this.nowMs() - gossip.atMs <= gossipStaleAfterMs ? gossip.value : null;
  }

  /** Returns the latest gossip of each node that has sent any recently. */
  recentGossip(): [id: string, gossip: Gossip][] {
    return [...this.peers.keys()].flatMap((id): [string, Gossip][] => {
      const gossip = this.gossipFor(id);
      return gossip ? [[id, gossip]] : [];
    });
  }

  /** Returns the node whose recent gossip reports leading the partition in the highest term, or null. */
  leaderOf(partition: number): string | null {
    let best: { id: string; term: number } | null = null;
    for (const id of this.peers.keys()) {
      const claim = this.gossipFor(id)?.claims.find((other) => other.partition === partition);
      if (claim && claim.term > (best?.term ?? 0)) best = { id, term: claim.term };
    }
    return best?.id ?? null;
  }
}
