// Measures a Go program that calls through a gateway, beside our own client on the same cluster.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { defaultCase } from '../../bench/cases.js';
import { runCases } from '../../bench/run-cases.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';
import { type BenchSettings, residentBytes } from './bench-cluster.js';
import { buildGoLoad, openGoCases } from './go-load.js';
import type { BenchReport } from './goals.js';
import { formatCases, megabytes } from './tables.js';

const cases = [
  defaultCase('put', 1),
  defaultCase('put', 16),
  defaultCase('put', 256),
  defaultCase('get', 256),
];
/** Above the ports of the three nodes. */
const portOffset = 35;

export async function benchGateway(settings: BenchSettings): Promise<BenchReport> {
  await buildGoLoad();
  const cluster = await AtomixBenchCluster.start(settings);
  const port = settings.basePort + portOffset;
  const flags = [`--port=${port}`, `--address=${cluster.local.nodes[0]?.clientAddress}`];
  const gateway = spawn(process.execPath, ['dist/cli/atomix.js', 'gateway', ...flags], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(gateway, 'exit');
  try {
    // The gateway's first line says that it is listening.
    await Promise.race([once(gateway.stdout, 'data'), exited]);
    const goCases = await openGoCases(cases, { gateway: `127.0.0.1:${port}`, roundMs: settings.roundMs });
    const [throughGateway = [], direct = []] = await runCases(cases, [goCases, await cluster.open(cases)]);
    const gatewayBytes = residentBytes({ pids: () => [gateway.pid ?? 0] });
    const text = [
      `Go, through the gateway:\n${formatCases(throughGateway)}`,
      `The TypeScript client:\n${formatCases(direct)}`,
      `The gateway takes ${megabytes(gatewayBytes)} MB.`,
    ];
    return { figures: { throughGateway, direct, gatewayBytes }, text: text.join('\n\n'), goals: [] };
  } finally {
    gateway.kill();
    await exited;
    await cluster.stop();
  }
}
