import type { Gossip, NodeInfo } from '../../protocol/messages.js';

/** Three missed gossip. */
const freshMs = 1_600;
const forgetAfterMs = 60_000;

interface Sighting {
  address: string;
  heardAtMs: number;
  gossip: { readonly value: Gossip; readonly atMs: number } | null;
}

/** What the other nodes have lately said of themselves. It is a hint for routing, and nothing relies on it for safety. */
export class Directory {
  private readonly sightings = new Map<string, Sighting>();
  private readonly nowMs: () => number;

  constructor(nowMs: () => number) {
    this.nowMs = nowMs;
  }

  heard(id: string, address: string, gossip: Gossip | null): void {
    const heardAtMs = this.nowMs();
    const kept = this.sightings.get(id)?.gossip ?? null;
    this.sightings.set(id, {
      address,
      heardAtMs,
      gossip: gossip ? { value: gossip, atMs: heardAtMs } : kept,
    });
  }

  forgetSilent(): void {
    for (const [id, { heardAtMs }] of this.sightings) {
      if (this.nowMs() - heardAtMs > forgetAfterMs) this.sightings.delete(id);
    }
  }

  /** A node's own word wins over the list, which may not have caught up with a move. */
  addressOf(id: string, listed: () => readonly NodeInfo[]): string | undefined {
    return this.sightings.get(id)?.address ?? listed().find((node) => node.id === id)?.peerAddress;
  }

  /** Null if the node has gone quiet. */
  gossipFor(id: string): Gossip | null {
    const gossip = this.sightings.get(id)?.gossip;
    return gossip && this.nowMs() - gossip.atMs <= freshMs ? gossip.value : null;
  }

  /** Of the nodes that have not gone quiet. */
  gossip(): [id: string, gossip: Gossip][] {
    return [...this.sightings.keys()].flatMap((id): [string, Gossip][] => {
      const gossip = this.gossipFor(id);
      return gossip ? [[id, gossip]] : [];
    });
  }

  leaderOf(partition: number): string | null {
    let best: { id: string; term: number } | null = null;
    for (const id of this.sightings.keys()) {
      const claim = this.gossipFor(id)?.claims.find((other) => other.partition === partition);
      if (claim && claim.term > (best?.term ?? 0)) best = { id, term: claim.term };
    }
    return best?.id ?? null;
  }
}
