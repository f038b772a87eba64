import type { Member, Membership, NodeInfo } from '../../protocol/messages.js';
import { findMember, idOf, isMajority, voterIds } from '../raft/membership.js';

export interface GroupView {
  readonly leaderId: string;
  readonly membership: Membership;
  /** The generation (version) of the node list from which `wanted` comes. */
  readonly generation: number;
  readonly wanted: readonly NodeInfo[];
  isActive(id: string): boolean;
  isCaughtUp(id: string): boolean;
}

export type MembershipStep =
  | { readonly kind: 'change'; readonly reason: string; readonly membership: Membership }
  /** The leader is the next member to be removed, so it must transfer the leadership first. */
  | { readonly kind: 'handOver' }
  | { readonly kind: 'wait' }
  | { readonly kind: 'converged' };

/** Decides the next single step that brings a partition's membership closer to the wanted nodes. */
export function planMembership(view: GroupView): MembershipStep {
  const { membership, wanted, generation } = view;
  const { members } = membership;
  // An earlier leader knew a newer node list, which has not reached this leader yet.
  if (generation < membership.generation) return { kind: 'wait' };

  const change = (reason: string, next: Member[]): MembershipStep => {
    const changed = { generation, members: next };
    const keepsQuorum = isMajority(voterIds(changed), (id) => view.isActive(id));
    return keepsQuorum ? { kind: 'change', reason, membership: changed } : { kind: 'wait' };
  };
  const remove = (member: Member): MembershipStep => {
    if (idOf(member) === view.leaderId) return { kind: 'handOver' };
    return change(
      `removing ${member.node?.name}`,
      members.filter((other) => other !== member),
    );
  };

  const unwanted = members.filter((member) => !wanted.some((node) => node.id === idOf(member)));
  // Remove unwanted learners first, and any voter whose name now belongs to another id. Such a voter has lost its
  // volume and will never return, so it only makes the quorum larger.
  const removable = unwanted.find(
    (member) => !member.voter || wanted.some((node) => node.name === member.node?.name),
  );
  if (removable) return remove(removable);

  const missing = wanted.find((node) => !findMember(membership, node.id));
  if (missing)
    return change(`adding ${missing.name} as a learner`, [...members, { node: missing, voter: false }]);

  const learners = members.filter((member) => !member.voter);
  const ready = learners.find((member) => view.isCaughtUp(idOf(member)));
  if (ready) {
    const promoted = members.map((member) => (member === ready ? { ...member, voter: true } : member));
    return change(`promoting ${ready.node?.name}`, promoted);
  }
  if (learners.length > 0) return { kind: 'wait' };

  // Every wanted node is a voter by now, so the unwanted voters can go: first those that do not answer, and the leader
  // last.
  const others = unwanted.filter((member) => idOf(member) !== view.leaderId);
  const surplus = others.find((member) => !view.isActive(idOf(member))) ?? others[0] ?? unwanted[0];
  if (surplus) return remove(surplus);

  if (
    generation === membership.generation &&
    wanted.every((node) => isListedAtSameAddress(membership, node))
  ) {
    return { kind: 'converged' };
  }
  return change(
    // The voters are already the wanted nodes. This change only records the generation and any new addresses.
    `reaching generation ${generation}`,
    wanted.map((node) => ({ node, voter: true })),
  );
}

function isListedAtSameAddress(membership: Membership, node: NodeInfo): boolean {
  return findMember(membership, node.id)?.node?.peerAddress === node.peerAddress;
}
