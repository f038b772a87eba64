import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { awaitReconciles, Namespace, operatorMetric, resource, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
const numbers = (count: number) => [...Array(count).keys()];
const counter = (name: string) => operatorMetric(new RegExp(`^${name} ([\\d.]+)`, 'm'));

test(
  '50 clusters and 1,000 primitives cost the API server no request while nothing changes',
  async () => {
    const space = await Namespace.create(cleanup);
    const spec = { replicas: 1, partitions: 1, resources: { requests: { cpu: '5m', memory: '64Mi' } } };
    // Fifty nodes that start at once would starve kind's control plane.
    for (const batch of numbers(10)) {
      const names = numbers(5).map((index) => `c${batch * 5 + index}`);
      await space.apply(...names.map((name) => resource('AtomixCluster', name, spec)));
      for (const name of names) await space.expectReady(`atomixcluster/${name}`);
    }
    await space.apply(
      ...numbers(1_000).map((index) => resource('AtomicMap', `m${index}`, { cluster: `c${index % 50}` })),
    );
    const readiness = '{.items[*].status.conditions[?(@.type=="Ready")].status}';
    await eventually(
      async () =>
        expect((await space.field('atomicmaps,atomixclusters', readiness)).match(/True/g)).toHaveLength(
          1_050,
        ),
      { withinMs: 400_000, everyMs: 5_000 },
    );

    // A probe that fails on a starved machine is a real change, so a window that has one is tried again.
    await eventually(
      async () => {
        const [requests, cpuSeconds, startedAtMs] = [
          await counter('atomix_operator_api_requests_total'),
          await counter('process_cpu_seconds_total'),
          performance.now(),
        ];
        await awaitReconciles(10 * 50);
        expect(await counter('atomix_operator_api_requests_total')).toBe(requests);
        const seconds = (performance.now() - startedAtMs) / 1000;
        const cores = ((await counter('process_cpu_seconds_total')) - cpuSeconds) / seconds;
        console.log({ seconds, cores, residentBytes: await counter('process_resident_memory_bytes') });
      },
      { withinMs: 200_000 },
    );
  },
  2 * testTimeoutMs,
);
