// Preloaded into a node by many-keys.ts. On SIGUSR2, logs the longest event loop stall since the previous signal.
import { readdirSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';

const beatMs = 5;
const dataDir = process.argv.find((word) => word.startsWith('--data-dir=')).split('=')[1];
let longest = { anyMs: 0, inSnapshotMs: 0 };
let lastBeatMs = performance.now();

/** A partition has two snapshot files only while it writes a new snapshot. The benchmark fills just one partition. */
function isWritingSnapshot() {
  try {
    return readdirSync(dataDir, { recursive: true }).filter((name) => name.endsWith('.snapshot')).length > 1;
  } catch {
    return false;
  }
}

setInterval(() => {
  const stallMs = performance.now() - lastBeatMs - beatMs;
  longest.anyMs = Math.max(longest.anyMs, stallMs);
  if (stallMs > Math.max(beatMs, longest.inSnapshotMs) && isWritingSnapshot()) longest.inSnapshotMs = stallMs;
  lastBeatMs = performance.now();
}, beatMs).unref();

process.on('SIGUSR2', () => {
  console.log(`stalls ${JSON.stringify(longest)}`);
  longest = { anyMs: 0, inSnapshotMs: 0 };
});
