import { Cluster, type ConfigsAnd, splitConfigs } from './cluster.js';
import { takeNewFolder } from './drivers/cluster-folder.js';
import type { ClusterOptions, SetupOptions } from './options.js';
import { scoped } from './undo.js';

const nameLengthMax = 48;

export interface ScopeOptions extends ClusterOptions, SetupOptions {
  /** Default: made from the name of the jest test that is running. */
  readonly name?: string;
}

type Body<Result> = (cluster: Cluster) => Result | Promise<Result>;

/** Sets a cluster up, for `await using`, which tears it down and deletes its files. */
export function createCluster(...args: ConfigsAnd<ScopeOptions>): Promise<Cluster>;
/** The same around a callback, also if that throws. */
export function createCluster<Result>(
  ...args: [...string[], Body<Result>] | [...string[], ScopeOptions, Body<Result>]
): Promise<Result>;
export async function createCluster(...args: unknown[]): Promise<unknown> {
  const cluster = await open(...splitConfigs<ScopeOptions>(args));
  const body = args.find((arg) => typeof arg === 'function') as Body<unknown> | undefined;
  return body
    ? scoped(
        () => body(cluster),
        () => cluster[Symbol.asyncDispose](),
      )
    : cluster;
}

/** Makes a test of a callback that takes a ready cluster. If it fails, the cluster's files are kept. */
export function withCluster(body: Body<unknown>): () => Promise<void>;
export function withCluster(options: ScopeOptions, body: Body<unknown>): () => Promise<void>;
export function withCluster(...args: [Body<unknown>] | [ScopeOptions, Body<unknown>]): () => Promise<void> {
  const [options, body] = args.length === 1 ? [{}, args[0]] : args;
  return async () => {
    const cluster = await open([], options);
    const isAttached = cluster.rig.site.driverName === 'kubernetes';
    await scoped(
      () => body(cluster),
      (hasFailed) => (isAttached ? cluster.close() : cluster.teardown({ keep: hasFailed })),
    );
  };
}

/** The operator's clusters exist already, so that driver attaches to the one that is named. */
async function open(configs: string[], options: ScopeOptions): Promise<Cluster> {
  const stem = options.name ?? nameOfTest();
  const first = new Cluster(stem, options);
  const { dataDir, driverName: driver } = first.rig.site;
  if (driver === 'kubernetes' && options.name !== undefined) {
    await first.waitForStart();
    return first;
  }
  await first.rig.site.lifecycle('set a cluster up');
  const taken = await (await first.rig.site.driver()).clusterNames();
  for (let count = 1; ; count++) {
    const name = count === 1 ? stem : `${stem.slice(0, nameLengthMax)}-x${count}`;
    if (taken.includes(name) || !takeNewFolder(dataDir, name, driver)) continue;
    const cluster = new Cluster(name, { ...options, driver });
    await scoped(
      () => cluster.setup(...configs, options),
      async (hasFailed) => (hasFailed ? cluster.cleanup() : undefined),
    );
    return cluster;
  }
}

function nameOfTest(): string {
  const { expect } = globalThis as { expect?: { getState?: () => { currentTestName?: string } } };
  const words = expect
    ?.getState?.()
    .currentTestName?.toLowerCase()
    .match(/[a-z0-9]+/g) ?? ['test'];
  return words.join('-').slice(0, nameLengthMax).replace(/-$/, '');
}
