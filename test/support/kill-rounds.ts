import { setTimeout as sleep } from 'node:timers/promises';
import type { Cleanup } from './cleanup.js';
import { eventually } from './eventually.js';
import { AuditedWriter } from './audited-writer.js';
import { Random } from './random.js';
import { startCluster } from './test-cluster.js';

/** Sends SIGKILL to the leader, to any one or two nodes, or to all, while a client writes. Returns the audit. */
export async function killRounds(cleanup: Cleanup, { rounds, seed }: { rounds: number; seed: number }) {
  const random = new Random(seed);
  const cluster = await startCluster(cleanup);
  const atomix = await cluster.connect({ sessionTimeoutMs: 60_000 });
  const writer = new AuditedWriter(await atomix.map('ledger'), 32);
  const choices = [
    async () => [await cluster.leader()],
    () => cluster.nodes,
    () => [random.pick(cluster.nodes)],
    () => cluster.nodes.toSpliced(random.int(0, 2), 1),
  ];
  const progress = async () => {
    const before = writer.acknowledgedCount;
    await eventually(() => expect(writer.acknowledgedCount).toBeGreaterThan(before + 100));
  };
  for (let round = 0; round < rounds; round++) {
    await progress();
    const victims = await choices[round % choices.length]!();
    // This chooses the moment of the kill. Nothing is being waited for.
    await sleep(random.int(0, 700));
    await Promise.all(victims.map((node) => node.kill()));
    await cluster.local.start();
  }
  await progress();
  return writer.audit();
}
