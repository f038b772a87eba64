import { flowRule } from '../../client/index.js';
import { partitionOf } from '../../protocol/placement.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const numbers = (count: number, first = 0) => Array.from({ length: count }, (_, index) => first + index);

test('no flow is lost when the added nodes stop last, and start first with the founders as their list of nodes', async () => {
  const cluster = await startCluster(cleanup, { replicas: 3, partitions: 3, replicationFactor: 3 });
  await cluster.local.resize(5);
  await cluster.heal();
  // The added nodes are a majority of the last partition. They lack the first, which has the list of nodes.
  const [founders, added] = [cluster.nodes.slice(0, 3), cluster.nodes.slice(3)];
  const name = numbers(100)
    .map((number) => `flows-${number}`)
    .find((candidate) => partitionOf(candidate, 3) === 2)!;
  const deviceIds = numbers(10).map((number) => `of:${number}`);
  const address = added.map((node) => node.clientAddress);

  const writer = await cluster.connect({ address });
  const table = await writer.flowTable(name);
  const add = (deviceId: string, inPort: number) =>
    table.device(deviceId).add(flowRule({ deviceId, appId: 1, priority: 1, selector: { inPort } }));
  const addAll = (ports: number[]) =>
    Promise.all(deviceIds.flatMap((id) => ports.map((port) => add(id, port))));
  await addAll(numbers(10, 1));
  for (const node of founders) await node.stop();
  await addAll(numbers(10, 11));
  const termBefore = (await table.device('of:0').replicas())!.term;
  await writer.close();
  await Promise.all(added.map((node) => node.stop()));

  await Promise.all(added.map((node) => node.start()));
  const reopened = await (await cluster.connect({ address })).flowTable(name);
  await eventually(async () => {
    const { term, master } = (await reopened.device('of:0').replicas())!;
    expect([term > termBefore, added.some((node) => node.name === master)]).toEqual([true, true]);
  });
  await cluster.heal();
  const counts = await Promise.all(deviceIds.map((id) => reopened.device(id).count()));
  expect(counts).toEqual(deviceIds.map(() => 20));
});
