// Decides how a member whose host is down gets replaced. This file does no I/O.
import { hasMajorityWithout, leadersOf } from '../../admin/cluster-health.js';
import type { ObservedMember } from './members.js';

export interface Replacement {
  /**
   * `discard` deletes the member's claim and pod, as a person does to rebuild a member. `forceDeletePod` finishes that,
   * because a dead host never confirms that the pod has stopped, and the claim stays for as long as the pod does.
   */
  readonly kind: 'discard' | 'forceDeletePod';
  readonly member: ObservedMember;
}

/** `replaceAfterMs` is undefined unless the cluster has opted in to replacing members unaided. */
export function planReplacement(
  members: readonly ObservedMember[],
  { replaceAfterMs, nowMs }: { replaceAfterMs: number | undefined; nowMs: number },
): Replacement | null {
  const silent = members.filter(({ node }) => node === undefined);
  // A pod's deletion time is the end of its grace period. Should the old node still run, it can do no harm: its
  // successor gets a new volume, and so a new id.
  const isOverdue = ({ pod }: ObservedMember): boolean =>
    Date.parse(pod?.metadata.deletionTimestamp ?? '') < nowMs;
  const stuck = silent.find((member) => isDiscarded(member) && isOverdue(member));
  if (stuck) return { kind: 'forceDeletePod', member: stuck };
  if (replaceAfterMs === undefined) return null;

  const leaders = leadersOf(members.flatMap(({ node }) => node ?? []));
  const isSpare = ({ name }: ObservedMember): boolean =>
    leaders.length > 0 &&
    leaders.every((led) => led && !led.status.isDisputed && hasMajorityWithout(led, { name }));
  const isLost = ({ host }: ObservedMember): boolean =>
    nowMs - (host?.downSinceMs ?? Infinity) >= replaceAfterMs;
  // One member is replaced at a time. A crash may have left that member with only its claim deleted.
  const begun = members.filter(isDiscarded);
  const candidates = begun.length > 0 ? begun.filter(({ pod }) => !pod?.metadata.deletionTimestamp) : silent;
  const lost = candidates.find((member) => isLost(member) && isSpare(member));
  return lost ? { kind: 'discard', member: lost } : null;
}

function isDiscarded({ claim }: ObservedMember): boolean {
  return claim?.metadata.deletionTimestamp !== undefined;
}
