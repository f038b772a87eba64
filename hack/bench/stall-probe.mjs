// Preloaded into a node by many-keys.ts. On SIGUSR2, logs the longest event loop stall since the previous signal.
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';

const beatMs = 5;
let longestMs = 0;
let lastBeatMs = performance.now();

setInterval(() => {
  longestMs = Math.max(longestMs, performance.now() - lastBeatMs - beatMs);
  lastBeatMs = performance.now();
}, beatMs).unref();

process.on('SIGUSR2', () => {
  console.log(`stall ${longestMs}`);
  longestMs = 0;
});
