import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { withCluster } from 'atomix-ts/testing';
import { Scheduler } from './scheduler.js';

const timeoutMs = 120_000;

/** Starts a replica that reaches the cluster through one node alone. */
async function replicaAt(node) {
  const replica = new Scheduler();
  void replica.run(await node.client.connect({ sessionTimeoutMs: 3_000 }), node.name);
  return replica;
}

async function until(condition) {
  const deadlineMs = Date.now() + timeoutMs / 2;
  while (!condition()) {
    if (Date.now() > deadlineMs) throw new Error(`it never came true: ${condition}`);
    await sleep(20);
  }
}

test(
  'a scheduler that is cut off stops before another starts',
  withCluster({ nodes: 3 }, async (cluster) => {
    const [first, second] = await cluster.nodes();
    const old = await replicaAt(first);
    await until(() => old.isActive);
    const successor = await replicaAt(second);

    const partition = await first.isolate();
    await partition.during(async () => {
      await until(() => successor.isActive);
      expect(old.isActive).toBe(false);
      expect(successor.term).toBeGreaterThan(old.term);
    });
  }),
  timeoutMs,
);

test(
  'a scheduler is active again after the whole cluster has crashed',
  withCluster({ nodes: 3 }, async (cluster) => {
    const replica = await replicaAt(await cluster.node(1));
    await until(() => replica.isActive);
    const { term } = replica;

    await cluster.shutdown();
    await until(() => !replica.isActive);
    await cluster.startup();
    await until(() => replica.isActive);
    expect(replica.term).toBeGreaterThan(term);
  }),
  timeoutMs,
);
