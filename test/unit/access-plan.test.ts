import type { ClusterResource } from '../../kube/cluster-names.js';
import { admitClients, planAccess } from '../../operator/clients/access-plan.js';
import type { ClientResource } from '../../operator/clients/client-resource.js';
import { limits } from '../../protocol/limits.js';
import type { NodeStatus } from '../../protocol/messages.js';
import { clusterKind } from '../../protocol/resources/cluster.js';

const clusterWith = (security: object) =>
  ({ metadata: { namespace: 'store' }, spec: clusterKind.spec.parse({ security }) }) as ClusterResource;

const client = (age: number, namespace = 'store', read = [{ name: 'a' }]) =>
  ({
    metadata: { uid: `uid-${age}`, namespace, creationTimestamp: new Date(1e12 - age * 1000).toISOString() },
    spec: { cluster: 'demo', read },
  }) as ClientResource;

test('a client needs a namespace that the cluster admits, and a cluster that checks certificates', () => {
  const clients = [client(1), client(2, 'shop'), client(3, 'other')];
  const refused = (security: object) => [...admitClients(clusterWith(security), clients).refusals.keys()];
  expect(refused({ clientNamespaces: ['shop'] })).toEqual(['uid-3']);
  expect(refused({ clientAuth: 'None' })).toHaveLength(3);
});

test('past either limit, the newest client is the one that is refused', () => {
  const many = Array.from({ length: limits.clusterClients + 1 }, (_, age) => client(age));
  expect([...admitClients(clusterWith({}), many).refusals.keys()]).toEqual(['uid-0']);
  const names = Array<{ name: string }>(64).fill({ name: 'n'.repeat(253) });
  const large = Array.from({ length: 65 }, (_, age) => client(age, 'store', names));
  expect([...admitClients(clusterWith({}), large).refusals.keys()]).toEqual(['uid-0']);
});

test('a list keeps its generation until it changes, or until two nodes disagree about it', () => {
  const admitted = [client(1)];
  const { hash } = planAccess(admitted, []).list;
  const plan = (...held: ([number, string] | null)[]) => {
    const nodes = held.map((list, ordinal) => ({
      name: `n${ordinal}`,
      accessList: list && { generation: list[0], hash: list[1] },
    }));
    const { list, outdated } = planAccess(admitted, nodes as NodeStatus[]);
    return [list.generation, ...outdated];
  };
  expect(plan([4, hash], [4, hash], null)).toEqual([4]);
  expect(plan([4, hash], [0, ''])).toEqual([4, 'n1']);
  expect(plan([4, 'earlier'], [3, hash])).toEqual([5, 'n0', 'n1']);
  expect(plan([4, hash], [4, 'restored'])).toEqual([5, 'n0', 'n1']);
});
