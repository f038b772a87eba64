import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { formatDuration } from '../../base/duration.js';
import type { Judgement } from '../../chaos/checkers/judge.js';
import type { Entry } from '../../chaos/history/format.js';
import { resultFiles } from '../../chaos/report/results.js';
import { Cluster } from '../../testing/cluster.js';
import { readConfigs } from '../../testing/configs.js';
import { unsupported } from '../../testing/drivers/driver.js';
import { runEntropy } from '../../testing/entropy/entropy-run.js';
import { describeFault, type EntropyPlan, faultNameOf } from '../../testing/entropy/plan.js';
import { dryRun } from '../../testing/entropy/schedule.js';
import { formatJudgement } from '../format.js';
import { stopSignal } from '../lifecycle.js';
import { type EntropyFlags, parseEntropy } from './entropy-grammar.js';
import { exitOnBadUsage, locationOf } from './flags.js';

const minNodeCountByFault: Record<string, number> = {
  partition_random: 2,
  isolate_random: 2,
  partition_halves: 2,
  partition_bridge: 3,
};

/** These faults destroy one copy of a partition. The cluster can repair that only if the other copies are a majority. */
const destructiveFaults = ['damaged_tail', 'lost_volume'];
const minReplicaCount = 3;

export async function entropyCommand(words: readonly string[]): Promise<void> {
  const { flags, plan } = parseEntropy(words, exitOnBadUsage);
  const signal = stopSignal();
  if (flags.debug) for (const fault of plan.faults) console.log(describeFault(fault));
  // The configs are read here only to report a bad one early, even in a dry run.
  await readConfigs(flags.config ?? []);
  if (flags.dryRun) return dryRun(plan, console.log, signal);

  const name = `entropy-test-${randomUUID()}`;
  const printProgress = (line: string): void => console.log(`${flags.cluster ?? name} ${line}`);
  const cluster = new Cluster(flags.cluster ?? name, { ...locationOf(flags), onProgress: printProgress });
  const ownsCluster = await prepareCluster(cluster, { ...flags, signal }, plan);
  const folder = flags.output ?? join('reports', name);
  let judgement: Judgement | undefined;
  try {
    judgement = await runEntropy(plan, {
      name,
      cluster,
      folder,
      signal,
      onEntry: (entry) => printEntry(entry, flags.verbose ?? false),
      onProgress(step, elapsedMs, { ok, failed, unknown }) {
        const elapsed = formatDuration(Math.round(elapsedMs / 1_000) * 1_000);
        printProgress(`${step}, ${elapsed}: ${ok} ok, ${failed} failed, ${unknown} unknown`);
      },
    });
  } finally {
    // The nodes of a failed run are always kept for inspection. So are those of a run that was inconclusive or threw,
    // unless the user stopped it.
    const shouldKeepCluster =
      judgement?.verdict === 'Failed' || (judgement?.verdict !== 'Passed' && !signal.aborted);
    if (!ownsCluster) await cluster.close();
    else if (shouldKeepCluster) await killAndKeep(cluster, flags);
    else await cluster.teardown();
  }
  console.log(formatJudgement(judgement, plan.seed));
  console.log(`The report is ${join(folder, resultFiles.report)}, beside its history.`);
  if (judgement.verdict !== 'Passed') process.exitCode = 1;
}

/** Returns true if it has set up a cluster for this run, and false if the cluster existed before. */
async function prepareCluster(
  cluster: Cluster,
  flags: EntropyFlags & { signal: AbortSignal },
  { faults }: EntropyPlan,
): Promise<boolean> {
  const { location } = cluster.context;
  const { nodes, config = [], version, signal } = flags;
  const faultNames = faults.map(faultNameOf);
  const checkSize = (count: number, replicationFactor: number): void => {
    const blocked = faultNames.find((fault) => (minNodeCountByFault[fault] ?? 1) > count);
    if (blocked)
      throw new Error(`${blocked} needs ${minNodeCountByFault[blocked]} nodes. Use more, or another fault.`);
    const destructive = faultNames.find((fault) => destructiveFaults.includes(fault));
    if (destructive && Math.min(count, replicationFactor) < minReplicaCount) {
      const remedy = 'Raise the nodes or the replicationFactor, or use another fault.';
      throw new Error(`${destructive} needs ${minReplicaCount} copies of each partition. ${remedy}`);
    }
  };
  if (location.driverName !== 'kubernetes') {
    if (flags.cluster !== undefined)
      throw unsupported(location.driverName, 'run entropy on an existing cluster', 'kubernetes');
    const { replicas, settings } = await readConfigs(config);
    checkSize(nodes ?? replicas ?? 3, settings.replicationFactor);
    await cluster.setup(...config, { nodes, version, signal, trace: true });
    return true;
  }
  if (flags.cluster === undefined)
    throw new Error('The kubernetes driver needs an AtomixCluster. Name one with --cluster.');
  if ((nodes ?? version ?? flags.config) !== undefined)
    await location.requireLifecycle('choose the nodes, their config or their version');
  if (faultNames.includes('resize')) await location.requireLifecycle('resize a cluster');
  const pods = await location.requireNodes();
  checkSize(pods.length, pods[0]?.settings.replicationFactor ?? 0);
  await cluster.waitForStart();
  return false;
}

async function killAndKeep(cluster: Cluster, { dataDir }: EntropyFlags): Promise<void> {
  try {
    await cluster.close();
  } finally {
    await cluster.shutdown();
  }
  const command = `atomix-test cluster ${cluster.name} teardown${dataDir ? ` --data-dir ${dataDir}` : ''}`;
  console.log(`The nodes are killed, and kept in ${cluster.path}. To remove them: ${command}`);
}

function printEntry(entry: Entry, isVerbose: boolean): void {
  // Calls, notes and faults have a `process`. The type `function` marks a fault's start or end, which always prints.
  if (!('process' in entry) || (entry.type !== 'function' && !isVerbose)) return;
  console.log(`[${entry.process}] ${entry.type} ${entry.function} (${entry.value.map(String).join(', ')})`);
}
