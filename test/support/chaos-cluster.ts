import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { decideRound } from '../../chaos/experiment/round.js';
import { ClusterConnections } from '../../chaos/faults/cluster-connections.js';
import { expectCase } from '../../client/expect-case.js';
import type { LocalClusterOptions } from '../../local/local-cluster.js';
import type { NodeProcess } from '../../local/node-process.js';
import { experimentKind } from '../../protocol/resources/experiment.js';
import type { Cleanup } from './cleanup.js';
import { Random, seed } from './random.js';
import { startCluster } from './test-cluster.js';

export function experimentSpec(spec: object) {
  return experimentKind.spec.parse({ cluster: 'test', ...spec });
}

export type ChaosCluster = Awaited<ReturnType<typeof startChaosCluster>>;

export async function startChaosCluster(cleanup: Cleanup, options: Partial<LocalClusterOptions> = {}) {
  const cluster = await startCluster(cleanup, { ...options, chaos: true });
  const connections = new ClusterConnections(undefined);
  connections.setMembers(cluster.nodes.map((node) => node.member));
  cleanup.add(() => connections.close());
  let count = 0;
  return {
    ...cluster,
    connections,

    /** Takes a fault as a ChaosExperiment gives it, and returns a function that heals it. */
    async inject(fault: object, durationMs = 600_000) {
      const id = `test/${++count}`;
      const roundContext = {
        id,
        durationMs,
        allowQuorumLoss: true,
        observed: await connections.observe(),
        random: new Random(seed),
      };
      const decision = decideRound(experimentSpec({ faults: [fault] }).faults[0]!, roundContext);
      if (decision.kind !== 'inject') throw new Error(decision.why);
      await connections.inject(decision.round.placements);
      return async () => expect(await connections.heal([id])).toEqual(new Map());
    },

    /** Whether a write through this node alone succeeds. */
    async writesThrough(ordinal: number) {
      const url = `http://127.0.0.1:${cluster.nodes[ordinal]!.ports.rest}/v1/atomic-counter/probe/inc?timeout=1500ms`;
      const response = await fetch(url, { method: 'POST', signal: AbortSignal.timeout(3_000) }).catch(
        () => null,
      );
      return response?.ok ?? false;
    },

    /** For each node, the ordinals of the others that it hears from, by its own account. */
    reachability() {
      const heardBy = async ({ peerAddress }: NodeProcess) => {
        const admin = new GrpcNodeAdmin(peerAddress);
        const answer = await admin
          .execute(0, { $case: 'describeCluster', value: {} })
          .finally(() => admin.close());
        const { addresses } = expectCase(answer, 'cluster');
        return cluster.nodes.flatMap(({ clientAddress }, ordinal) =>
          addresses.indexOf(clientAddress) > 0 ? ordinal : [],
        );
      };
      return Promise.all(cluster.nodes.map(heardBy));
    },
  };
}
