import type { ClusterResource } from '../../kube/cluster-names.js';
import { taskPodSpec } from '../../operator/backups/task-pod-spec.js';
import { podSpec } from '../../operator/cluster/pod-spec.js';
import { clusterKind } from '../../protocol/resources/cluster.js';

const settings = {
  namespace: 'system',
  defaultImage: 'image',
  operatorImage: 'operator',
  clusterDomain: 'cluster.local',
  assignsUserIds: false,
};

test.each([
  [undefined, { memory: '1Gi' }],
  [{ requests: { cpu: '2' } }, { memory: '1Gi' }],
  [{ limits: { cpu: '2' } }, { cpu: '2', memory: '1Gi' }],
  [{ requests: { memory: '4Gi' } }, { memory: '4Gi' }],
  [{ limits: { memory: '512Mi' } }, { memory: '512Mi' }],
])('with the resources %j a node has the limits %j', (resources, limits) => {
  const cluster = {
    metadata: { name: 'demo', namespace: 'shop' },
    spec: clusterKind.spec.parse({ resources }),
  };
  const [container] = podSpec(cluster as ClusterResource, settings).containers;
  expect(container!.resources!.limits).toEqual(limits);
  expect(container!.resources!.requests!.memory).toBe(limits.memory);
  expect(container!.args).toContainEqual(expect.stringMatching(/^--memory-bytes=[1-9]/));
});

test("a backup's pod runs the operator's image, and its arguments name no variable", () => {
  const task = { kind: 'bootstrap', store: {}, backup: '$(AWS_SECRET_ACCESS_KEY)' } as const;
  const cluster = { metadata: { namespace: 'shop', name: 'demo' }, spec: clusterKind.spec.parse({}) };
  const { image, args } = taskPodSpec(task, cluster, settings).containers[0]!;
  expect([image, args!.join().includes('$')]).toEqual(['operator', false]);
  expect(JSON.parse(args![1]!.replace('--task=', ''))).toEqual(task);
});
