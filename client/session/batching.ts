import type { Cancel } from '../../base/clock.js';
import { limits } from '../../protocol/limits.js';
import type { PartitionRoute } from './partition-route.js';

/** Far below the protocol's limit. Several small batches keep client, leader and disks busy at the same time. */
const batchCallsMax = 256;
const windowBatches = 64;
const windowBytes = 4 * 1024 * 1024;

export function isBatchFull(calls: number, bytes: number): boolean {
  return calls >= batchCallsMax || bytes >= limits.batchBytes;
}

/**
 * Decides when batches are sent: at most one burst in each turn of the event loop, within a window of unanswered
 * batches and bytes, and never during a backoff.
 */
export class Pacer {
  private batchesInFlight = 0;
  private bytesInFlight = 0;
  private failureCount = 0;
  private isScheduled = false;
  private cancelBackoff: Cancel | null = null;
  private readonly route: PartitionRoute;
  private readonly sendBatch: () => boolean;

  /** `sendBatch` returns false if there was nothing to send. */
  constructor(route: PartitionRoute, sendBatch: () => boolean) {
    this.route = route;
    this.sendBatch = sendBatch;
  }

  get isIdle(): boolean {
    return this.batchesInFlight === 0;
  }

  wake(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.route.clock.defer(() => {
      this.isScheduled = false;
      while (this.hasRoom && this.sendBatch());
    });
  }

  recordSent(bytes: number): void {
    this.batchesInFlight++;
    this.bytesInFlight += bytes;
  }

  recordAnswered(bytes: number): void {
    this.batchesInFlight--;
    this.bytesInFlight -= bytes;
    this.wake();
  }

  recordSuccess(): void {
    this.failureCount = 0;
  }

  backOff(): void {
    this.cancelBackoff ??= this.route.afterBackoff(++this.failureCount, () => {
      this.cancelBackoff = null;
      this.wake();
    });
  }

  /** After a failure, only one batch may be in flight until one succeeds. That spares a cluster that is in trouble. */
  private get hasRoom(): boolean {
    const batchesMax = this.failureCount > 0 ? 1 : windowBatches;
    const isWindowOpen = this.batchesInFlight < batchesMax && this.bytesInFlight < windowBytes;
    return this.cancelBackoff === null && isWindowOpen;
  }
}
