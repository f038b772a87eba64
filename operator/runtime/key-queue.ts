import { backoffMs, type Cancel, type Clock } from '../../base/clock.js';
import { retryAfterMsOf } from '../../kube/kube-api.js';

const retryRange = { minMs: 250, maxMs: 30_000 };
const postponeMs = 500;

/** Reconciles one resource. Returns when to requeue the key, or null to wait until the key is added again. */
export type Reconcile = (key: string) => Promise<{ readonly requeueAfterMs: number } | null>;

export interface KeyQueueOptions {
  readonly reconcile: Reconcile;
  /** While this is false for a key, the key's reconcile is postponed. It is never dropped. Default: true. */
  readonly canRun?: (key: string) => boolean;
  readonly concurrency: number;
  readonly clock: Clock;
  /** Called after each reconcile. `failure` is null unless the reconcile threw. Its count is of failures in a row. */
  readonly onReconciled: (
    key: string,
    durationMs: number,
    failure: { error: unknown; count: number } | null,
  ) => void;
}

/**
 * A work queue of resource keys, as in controller-runtime. A key is never reconciled twice at once, and a key that
 * fails backs off without delaying other keys.
 */
export class KeyQueue {
  private readonly queued = new Set<string>();
  private readonly running = new Map<string, Promise<void>>();
  /** The keys that must wait for their timer, because the API server has asked for a pause. */
  private readonly throttled = new Set<string>();
  private readonly timers = new Map<string, Cancel>();
  private readonly failureCounts = new Map<string, number>();
  private state: 'waiting' | 'started' | 'stopped' = 'waiting';
  private readonly options: KeyQueueOptions;

  constructor(options: KeyQueueOptions) {
    this.options = options;
  }

  get depth(): number {
    return this.queued.size;
  }

  add(key: string): void {
    if (this.throttled.has(key)) return;
    this.queued.add(key);
    this.dispatch();
  }

  start(): void {
    if (this.state === 'waiting') this.state = 'started';
    this.dispatch();
  }

  /** Resolves once the reconciles in progress have ended. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    for (const cancel of this.timers.values()) cancel();
    await Promise.all(this.running.values());
  }

  private dispatch(): void {
    for (const key of this.queued) {
      if (this.state !== 'started' || this.running.size >= this.options.concurrency) return;
      if (this.running.has(key)) continue;
      this.queued.delete(key);
      // The key must count as running before its reconcile starts, because the reconcile may add keys.
      this.running.set(
        key,
        Promise.resolve().then(() => this.run(key)),
      );
    }
  }

  private async run(key: string): Promise<void> {
    const { reconcile, canRun, clock, onReconciled } = this.options;
    this.timers.get(key)?.();
    this.timers.delete(key);
    const startedAtMs = clock.nowMs();
    let requeueAfterMs: number | undefined;
    try {
      requeueAfterMs = canRun?.(key) === false ? postponeMs : (await reconcile(key))?.requeueAfterMs;
      this.failureCounts.delete(key);
      onReconciled(key, clock.nowMs() - startedAtMs, null);
    } catch (error) {
      const failures = (this.failureCounts.get(key) ?? 0) + 1;
      this.failureCounts.set(key, failures);
      requeueAfterMs = Math.max(retryAfterMsOf(error), backoffMs(clock, failures, retryRange));
      if (retryAfterMsOf(error) > 0) {
        this.throttled.add(key);
        this.queued.delete(key);
      }
      onReconciled(key, clock.nowMs() - startedAtMs, { error, count: failures });
    }
    this.running.delete(key);
    if (requeueAfterMs !== undefined && this.state === 'started') {
      const cancel = clock.after(requeueAfterMs, () => {
        this.throttled.delete(key);
        this.add(key);
      });
      this.timers.set(key, cancel);
    }
    this.dispatch();
  }
}
