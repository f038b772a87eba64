import { refusalReasonOf } from '../../node/rest/guard.js';
import { memberChanges } from '../../node/rest/member-events.js';

const local = { listenHost: '127.0.0.1', advertisedHost: '127.0.0.1', hasTls: false };
const pod = { listenHost: '::', advertisedHost: 'demo-0.demo-nodes.shop.svc', hasTls: false };

test.each([
  ['LOCALHOST:1', true, true],
  ['[::1]:5680', true, true],
  ['demo:5680', false, true],
  ['demo.shop', false, true],
  ['demo.shop.svc.cluster.local:5680', false, true],
  ['10.0.0.1', false, true],
  ['demo.example', false, false],
  ['demo.shop.svc.page.example', false, false],
  ['localhost.page.example', false, false],
  ['127.0.0.1.page.example', false, false],
  ['0.0.0.0', false, false],
  ['', false, false],
])('the host %j: taken locally %s, and in a pod %s', (host, isTakenLocally, isTakenInPod) => {
  const header = (name: string) => (name === 'host' ? host : undefined);
  expect([local, pod].map((exposure) => refusalReasonOf(header, exposure) === null)).toEqual([
    isTakenLocally,
    isTakenInPod,
  ]);
});

test('each change of a member is an event', () => {
  const up = { metadata: 'x', isReachable: true };
  const before = new Map(Object.entries({ gone: up, same: up, changed: up }));
  const after = new Map(
    Object.entries({ same: up, changed: { metadata: 'y', isReachable: false }, new: up }),
  );
  expect(memberChanges(before, after).map(({ id, type }) => `${id} ${type}`)).toEqual([
    'gone MEMBER_REMOVED',
    'changed METADATA_CHANGED',
    'changed REACHABILITY_CHANGED',
    'new MEMBER_ADDED',
  ]);
});
