import type { Member, Membership } from '../../protocol/messages.js';

export function idOf(member: Member): string {
  return member.node?.id ?? '';
}

export function findMember(membership: Membership, id: string): Member | undefined {
  return membership.members.find((member) => idOf(member) === id);
}

export function voterIds(membership: Membership): string[] {
  return membership.members.filter((member) => member.voter).map(idOf);
}

export function isMajority(voters: readonly string[], agrees: (id: string) => boolean): boolean {
  return voters.filter(agrees).length > voters.length / 2;
}

/** The highest value that a majority of the voters has reached. */
export function majorityValue(voters: readonly string[], valueOf: (id: string) => number): number {
  const descending = voters.map(valueOf).sort((a, b) => b - a);
  return descending[Math.floor(voters.length / 2)] ?? 0;
}

/** Old and new majorities are sure to overlap only if at most one voter changes (Ongaro's thesis, §4.1). */
export function isSingleChange(from: Membership, to: Membership): boolean {
  const before = voterIds(from);
  const after = voterIds(to);
  const added = after.filter((id) => !before.includes(id));
  const removed = before.filter((id) => !after.includes(id));
  return added.length + removed.length <= 1;
}
