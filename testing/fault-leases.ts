import { Mutex } from '../base/mutex.js';
import type { ClusterConnections } from '../chaos/faults/cluster-connections.js';
import { isUnderPath } from '../protocol/faults.js';
import type { Fault } from '../protocol/messages.js';

/** How long a fault stays in force without a renewal, such as after this process has died. */
const leaseMs = 10_000;
const renewIntervalMs = 2_000;

interface Lease {
  readonly fault: Fault;
  readonly endsAtMs: number;
}

/**
 * Keeps one node's faults in force by renewing them, so that the faults end by themselves if this process dies.
 * Renewals run under a mutex, so that a late renewal cannot inject a fault again after it has been healed.
 */
export class FaultLeases {
  private leases: Lease[] = [];
  private readonly mutex = new Mutex();
  private timer: NodeJS.Timeout | undefined;
  private readonly node: string;

  constructor(node: string) {
    this.node = node;
  }

  get ids(): string[] {
    return this.leases.map(({ fault }) => fault.id);
  }

  /** Injects the faults, and renews each fault until it is dropped or its `remainingMs` has passed. */
  inject(connections: ClusterConnections, faults: readonly Fault[]): Promise<void> {
    this.leases.push(...faults.map((fault) => ({ fault, endsAtMs: performance.now() + fault.remainingMs })));
    return this.renew(connections);
  }

  /**
   * Stops renewing some faults, and resolves once no renewal of them is in flight. Fault ids are hierarchical, so the
   * path `a` covers the ids `a` and `a/b`.
   */
  async drop(paths: readonly string[]): Promise<void> {
    this.leases = this.leases.filter(({ fault }) => !paths.some((path) => isUnderPath(fault.id, path)));
    if (this.leases.length === 0) clearTimeout(this.timer);
    await this.mutex.runExclusive(() => undefined);
  }

  private renew(connections: ClusterConnections): Promise<void> {
    return this.mutex.runExclusive(async () => {
      const nowMs = performance.now();
      this.leases = this.leases.filter(({ endsAtMs }) => endsAtMs > nowMs);
      clearTimeout(this.timer);
      if (this.leases.length === 0) return;
      const faults = this.leases.map(({ fault, endsAtMs }) => ({
        ...fault,
        remainingMs: Math.min(leaseMs, Math.ceil(endsAtMs - nowMs)),
      }));
      // A node that is down gets its faults again with the first renewal after its start.
      const renewAgain = (): void => void this.renew(connections).catch(() => undefined);
      this.timer = setTimeout(renewAgain, renewIntervalMs).unref();
      await connections.inject(new Map([[this.node, faults]]));
    });
  }
}
