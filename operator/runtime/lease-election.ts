import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import { builtIn, type LiveObject, manifestOf, microTimeNow, type ObjectName } from '../../kube/objects.js';

interface LeaseSpec {
  readonly holderIdentity?: string;
  readonly leaseDurationSeconds?: number;
  readonly leaseTransitions?: number;
}

export interface LeaseOptions {
  readonly api: KubeApi;
  readonly lease: ObjectName;
  readonly identity: string;
  readonly logger: Logger;
  readonly durationSeconds?: number;
}

/**
 * Elects one operator through a Kubernetes Lease. Clocks differ, so the times in the Lease are never compared with the
 * local clock. Instead, a rival takes over once it has seen the Lease unchanged for the Lease's whole duration, and the
 * holder gives up once it has failed to renew for two thirds of that duration.
 */
export class LeaseElection {
  private lastObserved = { resourceVersion: '', atMs: 0 };
  private renewedAtMs = -Infinity;
  private readonly durationMs: number;
  private readonly options: LeaseOptions;

  constructor(options: LeaseOptions) {
    this.options = options;
    this.durationMs = (options.durationSeconds ?? 15) * 1000;
  }

  /** Reads the clock, so the answer is right even just after the process was paused, before any timer has fired. */
  get isHeld(): boolean {
    return this.remainingMs > 0;
  }

  /** Resolves once the Lease is ours, or the signal fires. */
  async acquire(signal: AbortSignal): Promise<void> {
    while (!signal.aborted && !(await this.tryAcquireOrRenew())) await this.sleepUntilNextAttempt(signal);
  }

  /** Keeps renewing. Resolves once the Lease is lost, or the signal fires. */
  async hold(signal: AbortSignal): Promise<void> {
    await this.sleepUntilNextAttempt(signal);
    while (!signal.aborted && this.isHeld) {
      // A renewal that hangs must not keep the caller from learning that the Lease has run out.
      await Promise.race([this.tryAcquireOrRenew(), sleep(this.remainingMs, null, { ref: false })]);
      await this.sleepUntilNextAttempt(signal);
    }
  }

  /** Gives up the Lease, so that a rival can take over at once. */
  async release(): Promise<void> {
    const { api, lease, identity } = this.options;
    this.renewedAtMs = -Infinity;
    const current = await api.get<LiveObject<LeaseSpec>>(builtIn.lease, lease);
    if (current?.spec.holderIdentity === identity)
      await api.patch(builtIn.lease, current, { spec: { holderIdentity: '' } });
  }

  private get remainingMs(): number {
    return this.renewedAtMs + (this.durationMs * 2) / 3 - performance.now();
  }

  private async sleepUntilNextAttempt(signal: AbortSignal): Promise<void> {
    // This gives the holder four attempts to renew before it must give up.
    const periodMs = this.durationMs / 7;
    const delayMs = this.isHeld ? Math.min(periodMs, this.remainingMs) : periodMs;
    await sleep(delayMs, null, { signal }).catch(() => null);
  }

  private async tryAcquireOrRenew(): Promise<boolean> {
    // The hold counts from before the request, because a rival may see the renewal before the reply arrives here.
    const startedAtMs = performance.now();
    try {
      const isOurs = await this.acquireOrRenew();
      this.renewedAtMs = isOurs ? startedAtMs : -Infinity;
      return isOurs;
    } catch (error) {
      // 409 means that the Lease changed after it was read, usually because a rival wrote first. That is normal.
      if (!isApiError(error, 409))
        this.options.logger.warn({ error: messageOf(error) }, 'cannot update the Lease');
      return false;
    }
  }

  private async acquireOrRenew(): Promise<boolean> {
    const { api, lease, identity } = this.options;
    const current = await api.get<LiveObject<LeaseSpec>>(builtIn.lease, lease);
    const now = microTimeNow();
    const leaseDurationSeconds = this.durationMs / 1000;
    const renewal = { holderIdentity: identity, leaseDurationSeconds, renewTime: now };
    if (current === null) {
      const spec = { ...renewal, acquireTime: now };
      await api.create(builtIn.lease, manifestOf(builtIn.lease, lease, { spec }));
      return true;
    }
    const isOurs = current.spec.holderIdentity === identity;
    if (!isOurs && !this.hasExpired(current)) return false;
    const takeover = { acquireTime: now, leaseTransitions: (current.spec.leaseTransitions ?? 0) + 1 };
    await api.patch(builtIn.lease, current, { spec: isOurs ? renewal : { ...renewal, ...takeover } });
    return true;
  }

  private hasExpired({ metadata: { resourceVersion }, spec }: LiveObject<LeaseSpec>): boolean {
    if (resourceVersion !== this.lastObserved.resourceVersion)
      this.lastObserved = { resourceVersion, atMs: performance.now() };
    const unchangedMs = performance.now() - this.lastObserved.atMs;
    return !spec.holderIdentity || unchangedMs >= (spec.leaseDurationSeconds ?? 0) * 1000;
  }
}
