// The entry point of `npm run bench`. docs/performance.md describes the method.
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { compareWithEtcd } from './against-etcd.js';
import type { BenchSettings } from './bench-cluster.js';
import { benchChurn } from './churn.js';
import { prepareEtcd } from './etcd-cluster.js';
import { benchFlows } from './flows.js';
import { benchGateway } from './gateway.js';
import { atMost, formatGoals, goalsOf, type BenchReport } from './goals.js';
import { benchManyKeys } from './many-keys.js';
import { plotLatency } from './plot.js';
import { formatComparison, formatManyKeys } from './tables.js';

const { values: flags } = parseArgs({
  options: {
    port: { type: 'string', default: '15678' },
    dir: { type: 'string', default: tmpdir() },
    'round-seconds': { type: 'string', default: '3' },
    flows: { type: 'boolean' },
    gateway: { type: 'boolean' },
    churn: { type: 'boolean' },
    keys: { type: 'string' },
    json: { type: 'boolean' },
    plot: { type: 'string' },
  },
});

async function benchAgainstEtcd(settings: BenchSettings): Promise<BenchReport> {
  const etcdVersion = await prepareEtcd();
  const comparison = await compareWithEtcd(settings);
  if (flags.plot !== undefined) await writeFile(flags.plot, plotLatency(comparison));
  const text = `etcd ${etcdVersion}\n\n${formatComparison(comparison)}`;
  return { figures: { etcdVersion, ...comparison }, text, goals: goalsOf(comparison) };
}

async function benchKeys(settings: BenchSettings, keys: number): Promise<BenchReport> {
  if (!Number.isInteger(keys) || keys < 1_000_000)
    throw new Error('--keys takes a whole number from 1000000 on.');
  const result = await benchManyKeys(settings, keys);
  const goals = [atMost('memory / stored bytes', result.residentBytes / result.storedBytes, 2)];
  return { figures: result, text: formatManyKeys([result]), goals };
}

function chosenBench(settings: BenchSettings): Promise<BenchReport> {
  if (flags.flows) return benchFlows(settings);
  if (flags.gateway) return benchGateway(settings);
  if (flags.churn) return benchChurn(settings);
  return flags.keys === undefined ? benchAgainstEtcd(settings) : benchKeys(settings, Number(flags.keys));
}

const folder = await mkdtemp(join(flags.dir, 'atomix-bench-'));
try {
  const settings = { folder, basePort: Number(flags.port), roundMs: 1000 * Number(flags['round-seconds']) };
  const { figures, text, goals } = await chosenBench(settings);
  const machine = `${cpus().length} cores (${cpus()[0]?.model}), Node.js ${process.version}`;
  if (flags.json) console.log(JSON.stringify({ machine, ...figures, goals }));
  else console.log(`${machine}\n${text}${goals.length > 0 ? `\n\n${formatGoals(goals)}` : ''}`);
  if (goals.some((goal) => !goal.isMet)) process.exitCode = 1;
  await rm(folder, { recursive: true });
} catch (error) {
  console.error(`bench: ${messageOf(error)}\nThe nodes' logs stay in ${folder}.`);
  process.exitCode = 2;
}
