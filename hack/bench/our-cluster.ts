import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { leadersOf, nodeProblem } from '../../admin/cluster-health.js';
import type { BenchCase } from '../../bench/cases.js';
import { benchNames } from '../../bench/loads.js';
import { openCases, type OpenCases } from '../../bench/run-cases.js';
import { connect, type ConnectOptions } from '../../client/index.js';
import { LocalCluster } from '../../local/local-cluster.js';
import type { NodeProcess } from '../../local/node-process.js';
import { partitionOf } from '../../protocol/placement.js';
import type { Contender, Site } from './contender.js';

const partitions = 3;
const settleWithinMs = 120_000;

/** Three local atomix-ts nodes with the default settings of `atomix dev`. */
export class OurCluster implements Contender {
  readonly local: LocalCluster;
  readonly endpoint: ConnectOptions;
  private readonly site: Site;

  private constructor(local: LocalCluster, site: Site) {
    this.local = local;
    this.site = site;
    this.endpoint = { address: local.nodes.map((node) => node.clientAddress), secretDir: site.secretDir };
  }

  static async start(site: Site, nodeFlags: readonly string[] = []): Promise<OurCluster> {
    const local = await LocalCluster.open({
      ...site,
      name: 'bench',
      command: [process.execPath, ...nodeFlags, resolve('dist/cli/atomix.js')],
      replicas: 3,
      partitions,
      replicationFactor: 3,
    });
    const cluster = new OurCluster(local, site);
    await cluster.settle();
    return cluster;
  }

  open(cases: readonly BenchCase[]): Promise<OpenCases> {
    return openCases(cases, this.endpoint, this.site);
  }

  pids(): number[] {
    return this.local.nodes.flatMap(({ pid }) => pid ?? []);
  }

  async failOver(): Promise<number> {
    await this.settle();
    // After `waitUntilStable`, node N leads partition N.
    const leader = this.local.nodes[partitionOf(benchNames.map, partitions)];
    const atomix = await connect(this.endpoint);
    const map = await atomix.map(benchNames.map);
    await map.put('key', 'value');
    const state = { isDead: false };
    const killed = sleep(100).then(async () => {
      await leader?.kill();
      state.isDead = true;
    });
    let longestMs = 0;
    for (let isLast = false; !isLast;) {
      isLast = state.isDead;
      const startedAtMs = performance.now();
      await map.put('key', 'value');
      longestMs = Math.max(longestMs, performance.now() - startedAtMs);
    }
    await killed;
    await atomix.close();
    await this.settle();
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
  async settle(): Promise<void> {
    await this.local.start();
    for (const endMs = performance.now() + settleWithinMs; performance.now() < endMs; await sleep(100)) {
      const { admin, step } = await this.local.pass();
      const leaders = leadersOf(admin.nodes);
      const isSpread = this.local.nodes.every(({ name }, ordinal) => leaders[ordinal]?.leader.name === name);
      const isHealthy = admin.silent.size === 0 && admin.nodes.every((node) => !nodeProblem(node, leaders));
      if (step.kind === 'converged' && isHealthy && isSpread) return;
    }
    throw new Error('the nodes did not settle.');
  }
}
