import type { Cancel } from '../../base/clock.js';
import { limits } from '../../protocol/limits.js';
import type { PartitionRoute } from './partition-route.js';

/** Well under the limit: several small batches keep client, leader and disks busy at once, where one would not. */
const batchCalls = 256;
const windowBatches = 64;
const windowBytes = 4 * 1024 * 1024;

export function isBatchFull(calls: number, bytes: number): boolean {
  return calls >= batchCalls || bytes >= limits.batchBytes;
}

/** Decides when to send: once each turn of the event loop, inside a window, and not while backing off. */
export class Pacer {
  private batches = 0;
  private bytes = 0;
  private failures = 0;
  private isScheduled = false;
  private cancelBackoff: Cancel | null = null;
  private readonly route: PartitionRoute;
  private readonly sendBatch: () => boolean;

  /** `sendBatch` returns false if there was nothing to send. */
  constructor(route: PartitionRoute, sendBatch: () => boolean) {
    this.route = route;
    this.sendBatch = sendBatch;
  }

  wake(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.route.clock.defer(() => {
      this.isScheduled = false;
      while (this.hasRoom && this.sendBatch());
    });
  }

  sent(bytes: number): void {
    this.batches++;
    this.bytes += bytes;
  }

  answered(bytes: number): void {
    this.batches--;
    this.bytes -= bytes;
    this.wake();
  }

  succeeded(): void {
    this.failures = 0;
  }

  backOff(): void {
    this.cancelBackoff ??= this.route.afterBackoff(++this.failures, () => {
      this.cancelBackoff = null;
      this.wake();
    });
  }

  /** After a failure one batch at a time tests the way, so that a cluster in trouble is not sent a whole window. */
  private get hasRoom(): boolean {
    const batchesMax = this.failures > 0 ? 1 : windowBatches;
    return this.cancelBackoff === null && this.batches < batchesMax && this.bytes < windowBytes;
  }
}
