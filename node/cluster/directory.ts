import type { Greeting, NodeInfo } from '../../protocol/messages.js';

/** Three missed greetings. */
const freshMs = 1_600;
const forgetAfterMs = 60_000;

interface Sighting {
  address: string;
  heardAtMs: number;
  greeting: { readonly value: Greeting; readonly atMs: number } | null;
}

/** What the other nodes have lately said of themselves. It is a hint for routing, and nothing relies on it for safety. */
export class Directory {
  private readonly sightings = new Map<string, Sighting>();
  private readonly nowMs: () => number;

  constructor(nowMs: () => number) {
    this.nowMs = nowMs;
  }

  heard(id: string, address: string, greeting: Greeting | null): void {
    const heardAtMs = this.nowMs();
    const kept = this.sightings.get(id)?.greeting ?? null;
    this.sightings.set(id, {
      address,
      heardAtMs,
      greeting: greeting ? { value: greeting, atMs: heardAtMs } : kept,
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
  greetingOf(id: string): Greeting | null {
    const greeting = this.sightings.get(id)?.greeting;
    return greeting && this.nowMs() - greeting.atMs <= freshMs ? greeting.value : null;
  }

  /** Of the nodes that have not gone quiet. */
  greetings(): [id: string, greeting: Greeting][] {
    return [...this.sightings.keys()].flatMap((id): [string, Greeting][] => {
      const greeting = this.greetingOf(id);
      return greeting ? [[id, greeting]] : [];
    });
  }

  leaderOf(partition: number): string | null {
    let best: { id: string; term: number } | null = null;
    for (const id of this.sightings.keys()) {
      const claim = this.greetingOf(id)?.claims.find((other) => other.partition === partition);
      if (claim && claim.term > (best?.term ?? 0)) best = { id, term: claim.term };
    }
    return best?.id ?? null;
  }
}
