// Lists test clusters and removes what is left of them, for the `atomix-test` command.
import { join, resolve } from 'node:path';
import { Cluster } from './cluster.js';
import { clusterFolders, driverOfFolder } from './drivers/cluster-folder.js';
import type { DriverName } from './drivers/driver.js';
import type { ClusterOptions } from './options.js';
import { readLedger } from './run-ledger.js';
import { chooseDriver, ClusterLocation } from './cluster-location.js';

type ProgressListener = (cluster: string, line: string) => void;

/**
 * Lists the clusters of the given driver. If no driver is given, lists the clusters of the default driver and of every
 * driver that has a cluster folder in `dataDir`.
 */
export async function listClusters(options: ClusterOptions): Promise<string[]> {
  const names = await Promise.all(driversOf(options).map((driver) => clusterNamesOf({ ...options, driver })));
  return [...new Set(names.flat())].sort();
}

/** Whether the cluster still has nodes, a network or files. */
export async function hasLeftovers({ name, context: { location } }: Cluster): Promise<boolean> {
  if (driverOfFolder(location.folder) === location.driverName) return true;
  return (await (await location.driver()).clusterNames()).includes(name);
}

/** Tears down every test cluster. Clusters on Kubernetes belong to the operator, so only their faults are healed. */
export async function cleanUpAll(
  options: ClusterOptions,
  { keep, report }: { keep: boolean; report: ProgressListener },
): Promise<void> {
  const clusters: Cluster[] = [];
  for (const driver of driversOf(options)) {
    const withFiles = foldersOf(options).filter((folder) => folder.driver === driver);
    const names = [...(await clusterNamesOf({ ...options, driver })), ...withFiles.map(({ name }) => name)];
    for (const name of new Set(names)) {
      clusters.push(new Cluster(name, { ...options, driver, onProgress: (line) => report(name, line) }));
    }
  }
  await tryEach(clusters, (cluster) => {
    const { location, faults } = cluster.context;
    return location.driverName === 'kubernetes' ? faults.healAll() : cluster.teardown({ keep });
  });
}

/**
 * Removes what is left of the clusters in a run's ledger. A cluster whose nodes all carry another run id is left alone,
 * because someone else has reused its name.
 */
export async function cleanUpRun(ledgerPath: string, report: ProgressListener): Promise<void> {
  await tryEach(readLedger(ledgerPath), async ({ name, ...options }) => {
    const cluster = new Cluster(name, { ...options, onProgress: (line) => report(name, line) });
    const nodes = await cluster.context.location.listNodes();
    // A run's id is the path of its ledger, the file that lists the clusters that the run has set up.
    if (nodes.some(({ runId }) => runId === ledgerPath)) await cluster.teardown();
    // A setup that was interrupted may have created the network and no nodes.
    else if (nodes.length === 0)
      await (await cluster.context.location.requireLifecycle('remove a network')).removeNetwork();
  });
}

/** Does the work for every item, even if some items fail. Throws the first error at the end. */
async function tryEach<Item>(items: readonly Item[], work: (item: Item) => Promise<void>): Promise<void> {
  const errors: unknown[] = [];
  for (const item of items) await work(item).catch((error: unknown) => errors.push(error));
  if (errors.length > 0) throw errors[0];
}

async function clusterNamesOf(options: ClusterOptions): Promise<string[]> {
  // A driver is always made for one cluster, but it lists them all, so the name here is arbitrary.
  return (await new ClusterLocation('test', options).driver()).clusterNames();
}

function driversOf(options: ClusterOptions): DriverName[] {
  const others = options.driver ? [] : foldersOf(options).flatMap(({ driver }) => driver ?? []);
  return [...new Set([chooseDriver(options.driver, null), ...others])];
}

function foldersOf({ dataDir = 'data' }: ClusterOptions): { name: string; driver: DriverName | null }[] {
  const names = clusterFolders(resolve(dataDir));
  return names.map((name) => ({ name, driver: driverOfFolder(join(dataDir, name)) }));
}
