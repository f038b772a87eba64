import type { ObservedMember } from '../../operator/cluster/members.js';
import { spreadCondition } from '../../operator/cluster/member-conditions.js';
import { planReplacement } from '../../operator/cluster/replacement-plan.js';
import { leadersOf } from '../../admin/cluster-health.js';

const nowMs = Date.parse('2026-01-01T01:00:00Z');
const [past, future] = ['2026-01-01T00:59:00Z', '2026-01-01T01:01:00Z'];

interface Trouble {
  isSilent?: boolean;
  isBehind?: boolean;
  downForMs?: number;
  claimDeletedAt?: string;
  podDeletedAt?: string;
  zone?: string;
}

/** The first member leads the only partition, unless it is silent. */
function membersWith(troubles: Trouble[]) {
  const voters = troubles.map(({ isSilent, isBehind }, ordinal) => ({
    id: `id-${ordinal}`,
    name: `n${ordinal}`,
    voter: true,
    caughtUp: !isSilent && !isBehind,
  }));
  return troubles.map(({ isSilent, downForMs, claimDeletedAt, podDeletedAt, zone }, ordinal) => ({
    name: `n${ordinal}`,
    node: isSilent
      ? undefined
      : { partitions: [{ role: ordinal === 0 ? 'leader' : 'follower', members: voters }] },
    host: { name: `host-${ordinal}`, zone, downSinceMs: downForMs && nowMs - downForMs },
    claim: { metadata: { deletionTimestamp: claimDeletedAt } },
    pod: { metadata: { deletionTimestamp: podDeletedAt } },
  })) as unknown as ObservedMember[];
}

const lost = { isSilent: true, downForMs: 600_000 };

test.each<[string, Trouble[], string | undefined]>([
  ['a host has been down for long', [{}, {}, lost], 'discard n2'],
  ['a host has just gone down', [{}, {}, { ...lost, downForMs: 1_000 }], undefined],
  ['a member is silent on a host that is up', [{}, {}, { isSilent: true }], undefined],
  ['another member is behind', [{}, { isBehind: true }, lost], undefined],
  ['there is no leader', [lost, {}, lost], undefined],
  ['the only member is lost', [lost], undefined],
  [
    'another member is being replaced',
    [{}, {}, {}, lost, { ...lost, claimDeletedAt: past, podDeletedAt: future }],
    undefined,
  ],
  [
    'the operator died after it deleted a claim',
    [{}, {}, {}, lost, { ...lost, claimDeletedAt: past }],
    'discard n4',
  ],
  ['a pod outlasts its deletion', [{}, {}, { isSilent: true, podDeletedAt: past }], undefined],
  [
    'a pod and its claim outlast their deletion',
    [lost, {}, { isSilent: true, claimDeletedAt: past, podDeletedAt: past }],
    'forceDeletePod n2',
  ],
  [
    'every claim is deleted by mistake',
    Array<Trouble>(3).fill({ isSilent: true, claimDeletedAt: past }),
    undefined,
  ],
])('when %s', (_, troubles, expected) => {
  const plan = planReplacement(membersWith(troubles), { replaceAfterMs: 300_000, nowMs });
  expect(plan ? `${plan.kind} ${plan.member.name}` : undefined).toBe(expected);
});

test('nothing is discarded unless the cluster has opted in', () => {
  expect(planReplacement(membersWith([{}, {}, lost]), { replaceAfterMs: undefined, nowMs })).toBeNull();
});

test.each([
  ['abc', 'Apart'],
  ['aab', 'SharedZone'],
  ['aabbc', 'Apart'],
  ['aabc', 'SharedZone'],
  ['aa', undefined],
])('members in the zones %s are %s', (zones, reason) => {
  const members = membersWith([...zones].map((zone) => ({ zone })));
  expect(spreadCondition(members, leadersOf(members.map(({ node }) => node!)))?.reason).toBe(reason);
});
