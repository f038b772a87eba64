import { Cluster, type ConfigsAnd, splitConfigs } from './cluster.js';
import { tryCreateFolder } from './drivers/cluster-folder.js';
import type { ClusterOptions, SetupOptions } from './options.js';
import { withCleanup } from './undo.js';

/** Leaves room for a suffix such as `-x2` within the 56 characters that `clusterNamePattern` allows. */
const maxNameLength = 48;

/** The options of {@link createCluster} and {@link withCluster}. */
export interface ScopeOptions extends ClusterOptions, SetupOptions {
  /**
   * The cluster's name. A suffix such as `-x2` is added if the name is taken. The `kubernetes` driver attaches to the
   * existing cluster of this name. Default: a name made from the running jest test's name, or else `test`.
   */
  readonly name?: string;
}

/** A callback that receives a ready cluster. */
type Body<Result> = (cluster: Cluster) => Result | Promise<Result>;

/**
 * Sets up a cluster and waits until it is ready. Returns the cluster for `await using`, which tears it down and deletes
 * its files at the end of the block. By default the cluster is three servers that run as local processes.
 *
 * Any configs come before the options, as in {@link Cluster.setup}. The `kubernetes` driver attaches to the cluster
 * that `name` gives, and leaves it running.
 *
 * @throws {AtomixError} `Unsupported` if the driver is `kubernetes` and no `name` is given, or if an option needs the
 * `container` driver.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster({ nodes: 5 });
 * const partition = await cluster.network.partitionHalves();
 * await partition();
 * ```
 */
export function createCluster(...args: ConfigsAnd<ScopeOptions>): Promise<Cluster>;
/**
 * Sets up a cluster, runs the callback with it, and then tears it down and deletes its files, even if the callback
 * throws. Returns the callback's result. Use this form where `await using` is not available, as in Node.js 20.
 *
 * The `kubernetes` driver attaches to the cluster that `name` gives, and leaves it running.
 *
 * @throws {AtomixError} `Unsupported` if the driver is `kubernetes` and no `name` is given, or if an option needs the
 * `container` driver.
 *
 * @example
 * ```ts
 * await createCluster({ nodes: 3 }, async (cluster) => {
 *   await cluster.restart();
 * });
 * ```
 */
export function createCluster<Result>(
  ...args: [...string[], Body<Result>] | [...string[], ScopeOptions, Body<Result>]
): Promise<Result>;
export async function createCluster(...args: unknown[]): Promise<unknown> {
  const cluster = await openCluster(...splitConfigs<ScopeOptions>(args));
  const body = args.find((arg) => typeof arg === 'function') as Body<unknown> | undefined;
  if (!body) return cluster;
  return withCleanup(
    () => body(cluster),
    () => cluster[Symbol.asyncDispose](),
  );
}

/**
 * Wraps a callback in a test function that gives it a ready cluster of three servers. Returns the function to pass to
 * your test runner. The cluster is torn down afterwards. If the callback throws, the cluster's files are kept.
 */
export function withCluster(body: Body<unknown>): () => Promise<void>;
/**
 * Wraps a callback in a test function that gives it a ready cluster with the given options. Returns the function to
 * pass to your test runner. The cluster is torn down afterwards. If the callback throws, the cluster's files are kept.
 *
 * The `kubernetes` driver attaches to the cluster that `name` gives, and leaves it running.
 *
 * @example
 * ```ts
 * const survivesRestart = withCluster({ nodes: 5 }, async (cluster) => {
 *   await cluster.restart();
 * });
 * await survivesRestart(); // With jest: test('survives a restart', survivesRestart, 120_000);
 * ```
 */
export function withCluster(options: ScopeOptions, body: Body<unknown>): () => Promise<void>;
export function withCluster(...args: [Body<unknown>] | [ScopeOptions, Body<unknown>]): () => Promise<void> {
  const [options, body] = args.length === 1 ? [{}, args[0]] : args;
  return async () => {
    const cluster = await openCluster([], options);
    const isAttached = cluster.context.location.driverName === 'kubernetes';
    await withCleanup(
      () => body(cluster),
      (hasFailed) => (isAttached ? cluster.close() : cluster.teardown({ keep: hasFailed })),
    );
  };
}

/**
 * Sets up a cluster under the first name that is free. With the kubernetes driver only the operator creates clusters,
 * so this attaches to the named cluster instead.
 */
async function openCluster(configs: string[], options: ScopeOptions): Promise<Cluster> {
  const baseName = options.name ?? clusterNameFromTest();
  const first = new Cluster(baseName, options);
  const { dataDir, driverName: driver } = first.context.location;
  if (driver === 'kubernetes' && options.name !== undefined) {
    await first.waitForStart();
    return first;
  }
  await first.context.location.requireLifecycle('set a cluster up');
  const taken = await (await first.context.location.driver()).clusterNames();
  for (let count = 1; ; count++) {
    const name = count === 1 ? baseName : `${baseName.slice(0, maxNameLength)}-x${count}`;
    if (taken.includes(name) || !tryCreateFolder(dataDir, name, driver)) continue;
    const cluster = new Cluster(name, { ...options, driver });
    await withCleanup(
      () => cluster.setup(...configs, options),
      async (hasFailed) => (hasFailed ? cluster.cleanup() : undefined),
    );
    return cluster;
  }
}

function clusterNameFromTest(): string {
  const { expect } = globalThis as { expect?: { getState?: () => { currentTestName?: string } } };
  const testName = expect?.getState?.().currentTestName;
  const words = testName?.toLowerCase().match(/[a-z0-9]+/g) ?? ['test'];
  return words.join('-').slice(0, maxNameLength).replace(/-$/, '');
}
