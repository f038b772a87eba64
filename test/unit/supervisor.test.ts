import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { KernelInjector } from '../../node/faults/kernel-injector.js';
import { StressWorkers } from '../../node/faults/stress.js';
import { SupervisedNode } from '../../node/faults/supervised-node.js';
import { Supervisor } from '../../node/faults/supervisor.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';

const cleanup = cleanupAfter(afterEach);
const logger = { info: () => {}, warn: () => {}, error: () => {} };

/** A sidecar that can be made to fail, which the real one cannot, and a process that only says that it runs. */
async function pod() {
  const folder = cleanup.folder();
  const state = { isBroken: false, rules: [] as unknown[], starts: 0 };
  const sidecar = createServer((request, response) => {
    void json(request).then((rules) => {
      if (state.isBroken) return response.writeHead(500).end('nft broke');
      state.rules = rules as unknown[];
      return response.end();
    });
  });
  await once(sidecar.listen(join(folder, 'socket')), 'listening');
  cleanup.add(() => sidecar.close());
  const start = async () => {
    const command = [
      process.execPath,
      '-e',
      "process.send('listening'); process.on('message', () => {})",
    ] as const;
    const supervisor = new Supervisor({
      disk: new LocalDisk(folder),
      node: new SupervisedNode({ command, onListening: () => state.starts++, onExit: () => {} }),
      stress: new StressWorkers(folder, logger),
      kernel: new KernelInjector(join(folder, 'socket'), 5679),
      logger,
    });
    cleanup.add(() => supervisor.stop());
    await supervisor.start();
    return supervisor;
  };
  return { state, start };
}

function cut(supervisor: Supervisor, remainingMs: number) {
  const effect = { $case: 'cut' as const, value: {} };
  const fault = {
    id: 'a',
    remainingMs,
    seed: 0,
    byKernel: true,
    fromPeers: ['127.0.0.2:5679'],
    toPeers: [],
    effect,
  };
  return supervisor.change({ inject: [fault], lift: [] }, () => false);
}

test('a lift that the kernel has not made is not confirmed, and the next supervisor makes it', async () => {
  const { state, start } = await pod();
  const first = await start();
  await cut(first, 3_600_000);
  state.isBroken = true;
  await expect(first.change({ inject: [], lift: ['a'] }, () => false)).rejects.toThrow('nft broke');
  await first.stop();
  expect(state.rules).toHaveLength(1);
  state.isBroken = false;
  await start();
  expect(state.rules).toEqual([]);
});

test('a node starts only behind its cut, or once that has run out', async () => {
  const { state, start } = await pod();
  const first = await start();
  await eventually(() => expect(state.starts).toBe(1));
  const beganAtMs = performance.now();
  await cut(first, 1_500);
  await first.stop();
  state.isBroken = true;
  await start();
  await eventually(() => expect(state.starts).toBe(2));
  expect(performance.now() - beganAtMs).toBeGreaterThan(1_490);
});

test('an injection that the kernel refuses is reported, and leaves no fault', async () => {
  const { state, start } = await pod();
  const supervisor = await start();
  state.isBroken = true;
  await expect(cut(supervisor, 60_000)).rejects.toThrow('nft broke');
  expect((await supervisor.change({ inject: [], lift: ['a'] }, () => false)).faults).toEqual([]);
});
