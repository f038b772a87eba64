// Runs `atomix-test entropy`: workers use a map while faults are injected at random, and the history is then checked.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { Random } from '../../base/random.js';
import type { CallCounts, Judgement } from '../../chaos/checkers/judge.js';
import { declarationsOf, probeNames } from '../../chaos/experiment/workload-plan.js';
import { disruptiveDelayMs, disruptiveSyncDelayMs } from '../../chaos/faults/observed-cluster.js';
import type { Entry } from '../../chaos/history/format.js';
import { judgeFolder } from '../../chaos/report/results.js';
import { MapWorkload } from '../../chaos/workloads/map-workload.js';
import { Workload } from '../../chaos/workloads/workload.js';
import type { ClusterLocation } from '../cluster-location.js';
import type { Cluster } from '../cluster.js';
import type { NodeRecord } from '../drivers/driver.js';
import { withCleanup } from '../undo.js';
import { prepareFault } from './prepare-fault.js';
import { type EntropyFault, type EntropyPlan, keyPool, faultNameOf, valuePool } from './plan.js';
import { runSchedule } from './schedule.js';

/** How many writers fill the map at once before the run begins. */
const primingWriterCount = 32;
const progressIntervalMs = 5_000;

export interface EntropyOptions {
  /** The name of both the run and the map that the run uses. */
  readonly name: string;
  /** A cluster that is ready. */
  readonly cluster: Cluster;
  /** The folder that receives the history and the report. */
  readonly folder: string;
  readonly signal: AbortSignal;
  readonly onEntry: (entry: Entry) => void;
  readonly onProgress: (step: string, elapsedMs: number, calls: CallCounts) => void;
}

/**
 * Runs the workers and the faults, and checks the history. A run that is interrupted, or in which a fault cannot be
 * injected or healed, does not pass.
 */
export async function runEntropy(plan: EntropyPlan, options: EntropyOptions): Promise<Judgement> {
  const { name, cluster, folder, onEntry } = options;
  const { location } = cluster.context;
  const nodes = await location.requireNodes();
  // Probes are counters, one in each partition, whose increments show when the partition takes writes.
  const probes = probeNames(name, (nodes[0] as NodeRecord).settings.partitions);
  const declarations = declarationsOf({ primitives: [{ name, kind: 'AtomicMap' }], probes });
  const { admin } = await (await location.connections(nodes)).observe();
  for (const declaration of declarations) await admin.declarePrimitive(declaration);

  const keys = keyPool(plan.scale, plan.seed);
  const mapWorkload = new MapWorkload(name, (random) => random.pick(keys), valuePool(plan.seed));
  // Each worker is pinned to one node, which is given by its position.
  const workers = Array.from({ length: plan.parallelism }, (_, worker) => worker % nodes.length);
  const { admin: adminTls, client: clientTls } = await location.tls();
  const exercise = async (): Promise<void> => {
    const workload = await Workload.open({
      ...plan,
      name,
      folder,
      probes,
      onEntry,
      adminTls,
      clientTls,
      members: nodes.map(({ member }) => member),
      primitives: [{ name, kind: 'AtomicMap', workload: mapWorkload, workers, watchers: ['any'] }],
    });
    const run = new EntropyRun(plan, options, workload);
    await withCleanup(
      () => run.execute(() => run.prime(mapWorkload, keys, nodes.length)),
      () => workload.stop(['The run broke off.']),
    );
  };
  // Only a cluster on Kubernetes needs its primitives deleted. Any other cluster was set up for this run, and is either
  // torn down or kept as evidence.
  await withCleanup(exercise, async () => {
    if (location.driverName === 'kubernetes') await deletePrimitives(location, declarations);
  });
  return judgeFolder(folder);
}

class EntropyRun {
  private faultCount = 0;
  private readonly mutex = new Mutex();
  private readonly plan: EntropyPlan;
  private readonly options: EntropyOptions;
  private readonly workload: Workload;

  constructor(plan: EntropyPlan, options: EntropyOptions, workload: Workload) {
    this.plan = plan;
    this.options = options;
    this.workload = workload;
  }

  async execute(prime: () => Promise<void>): Promise<void> {
    const { plan, workload } = this;
    const { signal } = this.options;
    const inconclusiveReasons: string[] = [];
    if (plan.prime > 0) await this.withProgress('Priming', prime);
    workload.begin(plan.runTimeMs);
    const injectFaults = (): Promise<void> => runSchedule(plan, (...args) => this.runFault(...args), signal);
    await this.withProgress('Running', injectFaults).catch((error: unknown) =>
      inconclusiveReasons.push(`A fault could not be made or undone: ${messageOf(error)}`),
    );
    if (signal.aborted) return workload.stop([...inconclusiveReasons, 'The run was interrupted.']);
    if (this.faultCount === 0 && plan.faults.length > 0)
      inconclusiveReasons.push('No fault began. Shorten the pauses, or lengthen the run.');
    const interrupt = (): void => void workload.stop(['The run was interrupted.']).catch(() => undefined);
    signal.addEventListener('abort', interrupt);
    await this.withProgress('Checking', () => workload.finish(inconclusiveReasons));
  }

  /** Writes `plan.prime` values to the map before the run begins. */
  async prime(mapWorkload: MapWorkload, keys: readonly string[], nodeCount: number): Promise<void> {
    const { name, signal } = this.options;
    const random = new Random(this.plan.seed);
    const writers = [];
    while (writers.length < Math.min(primingWriterCount, this.plan.prime)) {
      const client = await this.workload.openClient(random.int(0, nodeCount - 1), name);
      writers.push(await mapWorkload.openWriter(client));
    }
    let started = 0;
    await Promise.all(
      writers.map(async (write) => {
        while (started < this.plan.prime && !signal.aborted) await write(keys[started++ % keys.length] ?? '');
      }),
    );
  }

  private async runFault(fault: EntropyFault, random: Random, hold: () => Promise<void>): Promise<void> {
    // A fault with a `load` is a stress, which runs concurrently with other faults. The mutex keeps it from targeting a
    // node that a resize is changing.
    const needsMutex = 'load' in fault || fault.name === 'resize';
    const withMutexIfNeeded = <Result>(work: () => Promise<Result>): Promise<Result> =>
      needsMutex ? this.mutex.runExclusive(work) : work();
    const undo = await withMutexIfNeeded(() => this.inject(fault, random));
    await withCleanup(hold, () => withMutexIfNeeded(undo));
  }

  /**
   * Injects a fault, and returns a function that heals it. The history marks the fault as active from before the
   * injection until after the healing.
   */
  private async inject(fault: EntropyFault, random: Random): Promise<() => Promise<void>> {
    const { workload } = this;
    const { cluster } = this.options;
    const prepared = await prepareFault(fault, { cluster, random, workload });
    const mark = {
      id: String(++this.faultCount),
      description: `${faultNameOf(fault)} ${prepared.victims}`,
      isMild: isMild(fault),
      beganMsAgo: 0,
    };
    const markEnd = (): void => workload.markFault({ ...mark, endedMsAgo: 0 });
    workload.markFault({ ...mark, endedMsAgo: null });
    try {
      const undo = await prepared.inject();
      return () => undo().finally(markEnd);
    } catch (error) {
      markEnd();
      throw error;
    }
  }

  private async withProgress(step: string, work: () => Promise<void>): Promise<void> {
    const startedAtMs = performance.now();
    const reportProgress = (): void =>
      this.options.onProgress(step, performance.now() - startedAtMs, this.workload.counts);
    const timer = setInterval(reportProgress, progressIntervalMs);
    reportProgress();
    await work().finally(() => clearInterval(timer));
  }
}

/** A mild fault cannot take a member out of a majority, so the checker does not accept it as a reason for an outage. */
function isMild(fault: EntropyFault): boolean {
  if ('load' in fault) return fault.load.resource !== 'network' || fault.load.latencyMs < disruptiveDelayMs;
  return fault.name === 'slow_disk' && fault.latencyMs < disruptiveSyncDelayMs;
}

async function deletePrimitives(
  location: ClusterLocation,
  declarations: readonly { name: string }[],
): Promise<void> {
  const connections = await location.connections();
  const names = declarations.map(({ name }) => name);
  for (let triesLeft = 30; !(await connections.deletePrimitives(names)); triesLeft--) {
    if (triesLeft === 0)
      return location.reportProgress(`Could not delete the primitives whose names start with ${names[0]}`);
    await sleep(1_000);
  }
}
