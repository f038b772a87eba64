import { type Command, Option } from 'commander';
import { limits } from '../../protocol/limits.js';
import type { Cluster } from '../../testing/cluster.js';
import { chanceDefaults, type ChanceKind, defaultDiskLatencyMs } from '../../testing/effects.js';
import type { ChanceOptions, DelayOptions, SlowDiskOptions, StressOptions } from '../../testing/options.js';
import { wholeNumberParser } from '../arguments.js';
import { parseFaultDurationMs, parseLatencyMs, parsePercentage, parseSizeBytes } from './flags.js';

type FaultFlags = ChanceOptions & DelayOptions & SlowDiskOptions & StressOptions;
type NodeAction = (node: string | undefined, flags: FaultFlags) => Promise<unknown>;

const parseWorkerCount = wholeNumberParser(0, limits.stressWorkers);
const timeoutFlag = [
  '-t, --timeout <duration>',
  'end it after this',
  (text: string): number => parseFaultDurationMs(text) / 1_000,
] as const;
const chanceSummaries: Record<ChanceKind, string> = {
  drop: 'lose some of the messages to a node, or to all',
  reorder: 'let some of them be overtaken',
  duplicate: 'repeat some of them',
  corrupt: 'flip a bit in some of them',
};

export function addFaultActions(command: Command, cluster: () => Cluster): void {
  const action = <Args extends unknown[]>(
    usage: string,
    summary: string,
    act: (...args: Args) => Promise<unknown>,
  ): Command =>
    command
      .command(usage)
      .description(summary)
      .action(async (...args) => void (await act(...(args as Args))));
  /** Adds an action whose only argument is an optional node. */
  const nodeAction = (name: string, summary: string, act: NodeAction): Command =>
    action(`${name} [node]`, summary, act);
  const network = (): Cluster['network'] => cluster().network;

  action(
    'partition <local> [remote]',
    'cut a node from another, or from all',
    (local: string, remote?: string) => network().partition(local, remote),
  );
  action(
    'heal [local] [remote]',
    "restore a pair's links, a node's, or all",
    (local?: string, remote?: string) => network().heal(local, remote),
  );
  action('partition-halves', 'cut the running nodes in two', () => network().partitionHalves());
  action('partition-random', 'isolate a random node', () => network().partitionRandom());
  nodeAction('partition-bridge', 'cut the others in two, and leave this one all its links', (node) =>
    network().partitionBridge(node),
  );
  nodeAction('partition-isolate', 'isolate a node, or a random one', (node) =>
    network().partitionIsolate(node),
  );

  nodeAction('delay', 'delay the messages to a node, or to all', (node, flags) =>
    network().delay(node, flags),
  )
    .option('-l, --latency <duration>', 'the mean (default: 50ms)', parseLatencyMs)
    .option('-j, --jitter <duration>', 'the standard deviation (default: 10ms)', parseLatencyMs)
    .option('-c, --correlation <percentage>', 'with the message before (default: 75%)', parsePercentage)
    .addOption(
      new Option('-d, --distribution <name>', 'of the jitter')
        .choices(['normal', 'pareto', 'paretonormal', 'uniform'])
        .default('normal'),
    );
  for (const kind of Object.keys(chanceDefaults) as ChanceKind[]) {
    const { probability, correlation } = chanceDefaults[kind];
    const added = nodeAction(kind, chanceSummaries[kind], (node, flags) => network()[kind](node, flags));
    const probabilityHelp = `for each message (default: ${probability * 100}%)`;
    const correlationHelp = `with the message before (default: ${correlation * 100}%)`;
    added.option('-p, --probability <percentage>', probabilityHelp, parsePercentage);
    if (kind !== 'corrupt') added.option('-c, --correlation <percentage>', correlationHelp, parsePercentage);
  }
  nodeAction('restore', 'end those five faults, and no partition', (node) => network().restore(node));

  nodeAction('stress', 'start background load on a node, or on all', (node, flags) =>
    cluster().stress(node, flags),
  )
    .option(...timeoutFlag)
    .option('-c, --cpu <workers>', 'that compute (default: 1, if no others are given)', parseWorkerCount)
    .option('-i, --io <workers>', 'that sync small writes', parseWorkerCount)
    .option('-m, --memory <workers>', 'that hold memory', parseWorkerCount)
    .option('--memory-bytes <size>', 'or -mb: for each of those (default: 64M)', parseSizeBytes)
    .option('-d, --hdd <workers>', 'that write and delete files', parseWorkerCount);
  nodeAction('destress', 'end the background load', (node) => cluster().destress(node));

  nodeAction('slow-disk', 'delay the syncs of a node, or of all', (node, flags) =>
    cluster().slowDisk(node, flags),
  )
    .option(
      '-l, --latency <duration>',
      `added to each sync (default: ${defaultDiskLatencyMs}ms)`,
      parseLatencyMs,
    )
    .option(...timeoutFlag);
  nodeAction('full-disk', 'fail the writes of a node, or of all, with ENOSPC', (node, flags) =>
    cluster().fullDisk(node, flags),
  ).option(...timeoutFlag);
  nodeAction('failing-disk', 'fail the syncs of a node, or of all, with EIO', (node, flags) =>
    cluster().failingDisk(node, flags),
  ).option(...timeoutFlag);
  nodeAction('restore-disk', 'end a slow, a full and a failing disk', (node) => cluster().restoreDisk(node));
}
