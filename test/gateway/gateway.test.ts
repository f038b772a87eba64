// Runs the Go tests in ./go against `atomix gateway`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { startGateway } from '../support/gateway.js';
import { seed } from '../support/random.js';
import { root, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const program = `${root}.build/gateway-test`;
const timeoutMs = 300_000;

beforeAll(async () => {
  const build = launch('go', ['test', '-c', '-o', program], { cwd: `${root}test/gateway/go` });
  expect(await build.ended).toMatchObject({ code: 0 });
}, 2 * timeoutMs);

test(
  "Atomix's generated clients get the behaviour that its SDKs depend on",
  async () => {
    const cluster = await startCluster(cleanup, { partitions: 2 });
    const { address, output } = await startGateway(cleanup, cluster, '--disconnect-grace-seconds=1');
    const env = { GATEWAY_ADDRESS: address, REST_URL: `http://127.0.0.1:${cluster.nodes[0]!.ports.rest}` };
    const { stdout, stderr } = await launch(program, ['-test.skip=TestHistory'], { env }).ended;
    expect(stdout + stderr).toBe('PASS\n');
    expect(output.stderr + output.stdout).not.toMatch(/warn|error/i);
  },
  timeoutMs,
);

test(
  `through kills and pauses of leaders, calls are linearizable and streams are whole (SEED=${seed})`,
  async () => {
    const cluster = await startCluster(cleanup);
    const { address } = await startGateway(cleanup, cluster);
    const child = spawn(program, ['-test.run=TestHistory'], {
      env: { GATEWAY_ADDRESS: address, SEED: `${seed}` },
    });
    cleanup.add(() => child.kill('SIGKILL'));
    const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
    const counter = await (await cluster.connect()).counter('history-counter');
    const awaitProgress = async () => {
      const before = await counter.get();
      await eventually(async () => expect(await counter.get()).toBeGreaterThan(before + 40));
    };

    for (const fault of ['kill', 'pause', 'kill', 'pause', 'kill', 'pause']) {
      await awaitProgress();
      const leader = await cluster.leader();
      if (fault === 'kill') await leader.kill();
      else leader.signal('SIGSTOP');
      await awaitProgress();
      if (fault === 'pause') leader.signal('SIGCONT');
      await cluster.heal();
    }
    child.stdin.end();
    const [stdout, stderr] = await ended;
    expect(stdout + stderr).toBe('PASS\n');
  },
  timeoutMs,
);
