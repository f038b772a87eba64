import { type Command, Option } from 'commander';
import { limits } from '../../protocol/limits.js';
import type { Cluster } from '../../testing/cluster.js';
import { chanceDefaults, type ChanceKind, defaultDiskLatencyMs } from '../../testing/effects.js';
import type {
  ChanceOptions,
  DelayOptions,
  DiskOptions,
  SlowDiskOptions,
  StressOptions,
} from '../../testing/options.js';
import { wholeNumberParser } from '../arguments.js';
import { parseFaultDurationMs, parseLatencyMs, parsePercentage, parseSizeBytes } from './flags.js';

type OptionalArgument = string | undefined;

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
  const network = (): Cluster['network'] => cluster().network;

  action(
    'partition <local> [remote]',
    'cut a node from another, or from all',
    (local: string, remote: OptionalArgument) => network().partition(local, remote),
  );
  action(
    'heal [local] [remote]',
    "restore a pair's links, a node's, or all",
    (local: OptionalArgument, remote: OptionalArgument) => network().heal(local, remote),
  );
  action('partition-halves', 'cut the running nodes in two', () => network().partitionHalves());
  action('partition-random', 'isolate a random node', () => network().partitionRandom());
  action(
    'partition-bridge [node]',
    'cut the others in two, and leave this one all its links',
    (node: OptionalArgument) => network().partitionBridge(node),
  );
  action('partition-isolate [node]', 'isolate a node, or a random one', (node: OptionalArgument) =>
    network().partitionIsolate(node),
  );

  action(
    'delay [node]',
    'delay the messages to a node, or to all',
    (node: OptionalArgument, flags: DelayOptions) => network().delay(node, flags),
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
    const added = action(
      `${kind} [node]`,
      chanceSummaries[kind],
      (node: OptionalArgument, flags: ChanceOptions) => network()[kind](node, flags),
    );
    added.option(
      '-p, --probability <percentage>',
      `for each message (default: ${probability * 100}%)`,
      parsePercentage,
    );
    if (kind !== 'corrupt')
      added.option(
        '-c, --correlation <percentage>',
        `with the message before (default: ${correlation * 100}%)`,
        parsePercentage,
      );
  }
  action('restore [node]', 'end those five faults, and no partition', (node: OptionalArgument) =>
    network().restore(node),
  );

  action(
    'stress [node]',
    'start background load on a node, or on all',
    (node: OptionalArgument, flags: StressOptions) => cluster().stress(node, flags),
  )
    .option(...timeoutFlag)
    .option('-c, --cpu <workers>', 'that compute (default: 1, if no others are given)', parseWorkerCount)
    .option('-i, --io <workers>', 'that sync small writes', parseWorkerCount)
    .option('-m, --memory <workers>', 'that hold memory', parseWorkerCount)
    .option('--memory-bytes <size>', 'or -mb: for each of those (default: 64M)', parseSizeBytes)
    .option('-d, --hdd <workers>', 'that write and delete files', parseWorkerCount);
  action('destress [node]', 'end the background load', (node: OptionalArgument) => cluster().destress(node));

  action(
    'slow-disk [node]',
    'delay the syncs of a node, or of all',
    (node: OptionalArgument, flags: SlowDiskOptions) => cluster().slowDisk(node, flags),
  )
    .option(
      '-l, --latency <duration>',
      `added to each sync (default: ${defaultDiskLatencyMs}ms)`,
      parseLatencyMs,
    )
    .option(...timeoutFlag);
  action(
    'full-disk [node]',
    'fail the writes of a node, or of all, with ENOSPC',
    (node: OptionalArgument, flags: DiskOptions) => cluster().fullDisk(node, flags),
  ).option(...timeoutFlag);
  action(
    'failing-disk [node]',
    'fail the syncs of a node, or of all, with EIO',
    (node: OptionalArgument, flags: DiskOptions) => cluster().failingDisk(node, flags),
  ).option(...timeoutFlag);
  action('restore-disk [node]', 'end a slow, a full and a failing disk', (node: OptionalArgument) =>
    cluster().restoreDisk(node),
  );
}
