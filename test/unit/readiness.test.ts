import { isFitToServe } from '../../node/cluster/readiness.js';
import { inNamespaceOf } from '../../protocol/node-addresses.js';

test.each([
  ['in an election', { impairedForMs: 900, knowsAnyLeader: false, hasSoundPeer: true }, true],
  ['behind the others', { impairedForMs: 9_000, knowsAnyLeader: true, hasSoundPeer: true }, false],
  ['cut off', { impairedForMs: 9_000, knowsAnyLeader: false, hasSoundPeer: false }, false],
  ['beside one stopped partition', { impairedForMs: 9_000, knowsAnyLeader: true, hasSoundPeer: false }, true],
])('a node %s', (_, health, isReady) => {
  expect(isFitToServe(health)).toBe(isReady);
});

test.each([
  ['demo-1.demo-nodes.old.svc:5679', 'demo-1.demo-nodes.new.svc:5679'],
  ['other-1.other-nodes.old.svc:5679', 'other-1.other-nodes.old.svc:5679'],
  ['10.0.0.1:5679', '10.0.0.1:5679'],
])('a restored node looks for %s at %s', (listed, dialled) => {
  expect(inNamespaceOf('demo-0.demo-nodes.new.svc:5679', listed)).toBe(dialled);
});
