import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

const MiB = 1024 * 1024;
/** For the runtime, the logs and events in memory, and the requests under way. */
const reservedBytes = 256 * MiB;
const quotaBytesMin = 16 * MiB;

/**
 * How much a node may store. Its state can be in memory twice, while a snapshot is written or received, and the
 * garbage collector needs as much again.
 */
export function quotaBytesOf(memoryBytes: number | undefined): number {
  const availableBytes = memoryBytes ?? Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const byMemory = Math.max(quotaBytesMin, (availableBytes - reservedBytes) / 4);
  return Math.floor(Math.min(byMemory, getHeapStatistics().heap_size_limit / 2));
}
