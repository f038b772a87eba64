// Runs in a pod. It puts a million entries of 266 bytes, and overwrites them until it is told to stop.
import { randomBytes, randomInt } from 'node:crypto';
import { bytesCodec, connect } from '../../client/index.js';

const keyCount = 1_000_000;
const atomix = await connect({ timeoutMs: 120_000 });
const [map, control] = [await atomix.map('million', { codec: bytesCodec }), await atomix.map('control')];
// The values are cut from random bytes, so that a backup cannot compress them.
const noise = randomBytes(16_000_000);
const report = { puts: 0, errors: [] as string[] };
let [calls, isStopping] = [0, false];

async function putUntilStopped() {
  while (!isStopping) {
    const key = `key-${String((calls++ * 7_919) % keyCount).padStart(6, '0')}`;
    const start = randomInt(noise.length - 256);
    await map.put(key, noise.subarray(start, start + 256)).then(
      () => report.puts++,
      (error) => report.errors.length < 10 && report.errors.push(String(error)),
    );
  }
}

const timer = setInterval(() => {
  console.log(JSON.stringify(report));
  void control.get('stop').then((found) => (isStopping ||= found !== null));
}, 1_000);
await Promise.all(Array.from({ length: 128 }, putUntilStopped));
clearInterval(timer);
console.log(JSON.stringify(report));
await atomix.close();
