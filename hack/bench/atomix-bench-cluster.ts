import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { leadersOf, nodeProblem } from '../../admin/cluster-health.js';
import type { BenchCase } from '../../bench/cases.js';
import { benchPrimitiveNames } from '../../bench/loads.js';
import { openCases, type OpenCases } from '../../bench/run-cases.js';
import { connect, type ConnectOptions } from '../../client/index.js';
import { LocalCluster } from '../../local/local-cluster.js';
import type { NodeProcess } from '../../local/node-process.js';
import { partitionOf } from '../../protocol/placement.js';
import type { BenchCluster, BenchSettings } from './bench-cluster.js';

const partitions = 3;
const stableTimeoutMs = 120_000;

/** Three local atomix-ts nodes with the default settings of `atomix dev`. */
export class AtomixBenchCluster implements BenchCluster {
  readonly local: LocalCluster;
  readonly endpoint: ConnectOptions;
  private readonly settings: BenchSettings;

  private constructor(local: LocalCluster, settings: BenchSettings) {
    this.local = local;
    this.settings = settings;
    this.endpoint = { address: local.nodes.map((node) => node.clientAddress), secretDir: settings.secretDir };
  }

  static async start(
    settings: BenchSettings,
    nodeFlags: readonly string[] = [],
  ): Promise<AtomixBenchCluster> {
    const local = await LocalCluster.open({
      ...settings,
      name: 'bench',
      command: [process.execPath, ...nodeFlags, resolve('dist/cli/atomix.js')],
      replicas: 3,
      partitions,
      replicationFactor: 3,
    });
    const cluster = new AtomixBenchCluster(local, settings);
    await cluster.waitUntilStable();
    return cluster;
  }

  open(cases: readonly BenchCase[]): Promise<OpenCases> {
    return openCases(cases, this.endpoint, this.settings);
  }

  pids(): number[] {
    return this.local.nodes.flatMap(({ pid }) => pid ?? []);
  }

  async measureFailoverMs(): Promise<number> {
    await this.waitUntilStable();
    // After `waitUntilStable`, node N leads partition N.
    const leader = this.local.nodes[partitionOf(benchPrimitiveNames.map, partitions)];
    const atomix = await connect(this.endpoint);
    const map = await atomix.map(benchPrimitiveNames.map);
    await map.put('key', 'value');
    const state = { isDead: false };
    const killed = sleep(100).then(async () => {
      await leader?.kill();
      state.isDead = true;
    });
    let longestMs = 0;
    // The last put starts after the leader has died, so some put must have waited for the new leader.
    for (let isLast = false; !isLast;) {
      isLast = state.isDead;
      const startedAtMs = performance.now();
      await map.put('key', 'value');
      longestMs = Math.max(longestMs, performance.now() - startedAtMs);
    }
    await killed;
    await atomix.close();
    await this.waitUntilStable();
    return longestMs;
  }

  stop(): Promise<void> {
    return this.local.stop();
  }

  /** Returns, for each node, the sum of all series of a metric. */
  metric(name: string): Promise<number[]> {
    const sumAt = async ({ ports }: NodeProcess): Promise<number> => {
      const text = await (await fetch(`http://127.0.0.1:${ports.metrics}/metrics`)).text();
      const series = [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (.*)$`, 'gm'))];
      return series.reduce((sum, [, value]) => sum + Number(value), 0);
    };
    return Promise.all(this.local.nodes.map(sumAt));
  }

  /** Starts any node that is down, and waits until the cluster is healthy and node N leads partition N. */
  async waitUntilStable(): Promise<void> {
    await this.local.start();
    for (const endMs = performance.now() + stableTimeoutMs; performance.now() < endMs; await sleep(100)) {
      const { admin, step } = await this.local.reconcile();
      const leaders = leadersOf(admin.nodes);
      const isSpread = this.local.nodes.every(({ name }, ordinal) => leaders[ordinal]?.leader.name === name);
      const isHealthy =
        admin.unreachable.size === 0 && admin.nodes.every((node) => !nodeProblem(node, leaders));
      if (step.kind === 'converged' && isHealthy && isSpread) return;
    }
    throw new Error('the nodes did not settle.');
  }
}
