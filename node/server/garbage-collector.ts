import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** How many bytes the node receives between two collections of the young generation, at most. */
const collectEveryBytes = 2 * 1024 * 1024;

/**
 * Tunes V8 for a process with a small heap, through which many Buffers pass. Node.js does not accept these flags in
 * NODE_OPTIONS. Returns a function to call with the size of each message that the node receives.
 */
export function tuneGarbageCollector(): (receivedBytes: number) => void {
  // The results of calls often survive one collection, so V8 would start to allocate them in the old generation. There,
  // dead results keep young objects alive until the next full collection.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Let the heap grow further between full collections. V8 counts Buffers towards the growth that starts a full
  // collection, so by default a small heap is collected too often.
  setFlagsFromString('--heap-growing-percent=80');
  // Collect the young generation on the main thread alone. Few young objects survive, so helper threads save nothing,
  // and the node would have to wait for any helper that is not given a CPU core.
  setFlagsFromString('--no-parallel-scavenge');
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc') as (options: { type: 'minor' }) => void;
  setFlagsFromString('--no-expose-gc');

  // Large messages leave many dead Buffers and few objects, so the young generation does not fill up. Left alone, V8
  // would free those Buffers by full collections, which cost far more than collections of the young generation.
  let uncollectedBytes = 0;
  return (receivedBytes): void => {
    uncollectedBytes += receivedBytes;
    if (uncollectedBytes < collectEveryBytes) return;
    uncollectedBytes = 0;
    collect({ type: 'minor' });
  };
}
