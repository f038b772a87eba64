import type { SimulationName } from './simulations.js';

export interface Edit {
  readonly file: string;
  readonly correct: string;
  readonly planted: string;
}

export interface PlantedBug extends Edit {
  readonly also?: Edit;
  readonly caughtAs: RegExp;
  readonly story?: SimulationName;
}

/** Each is put into a bundle of the simulator, never into the source, to show that the simulator can fail. */
export const plantedBugs: Record<string, PlantedBug> = {
  'commit-old-term-by-counting': {
    file: 'node/raft/leader-state.ts',
    correct: 'if (this.log.termAt(index) !== this.term) return;',
    planted: '',
    caughtAs: /could be elected without it|without committed entry/,
  },
  'skip-vote-sync': {
    file: 'node/raft/raft.ts',
    correct: 'this.post(this.sendAfterSync, from, body);',
    planted: 'this.post(this.send, from, body);',
    caughtAs: /without its vote|voted twice/,
  },
  'acknowledge-before-sync': {
    file: 'node/storage/partition-files.ts',
    correct: 'await file.write(segment.syncedBytes, frame);\n    await file.sync();',
    planted: 'await file.write(segment.syncedBytes, frame);\n    file.sync().catch(() => {});',
    // Without the sync, a power cut can also tear a frame that is not the last, which then looks like damage.
    caughtAs: /which it had acknowledged|without committed entry|took a crash for damage/,
  },
  'read-without-confirming': {
    file: 'node/raft/leader-state.ts',
    correct: 'this.reads.takeConfirmed(majorityValue(this.voters, roundOf))',
    planted: 'this.reads.takeConfirmed(this.reads.round)',
    caughtAs: /a stale read/,
  },
  'hold-past-the-lease': {
    file: 'client/session/session.ts',
    correct: 'const leaseFraction = 0.8;',
    planted: 'const leaseFraction = 3;',
    caughtAs: /has two holders/,
  },
  'drop-tasks-of-a-dead-consumer': {
    file: 'node/primitives/work-queue.ts',
    correct: "this.endClaim(task, { error: 'its consumer went away' });",
    planted: 'this.tasks.remove(task);',
    caughtAs: /adding task \d+ is done, and took effect 0 times|completions of/,
  },
  'apply-a-repeated-write-again': {
    file: 'node/partition/partition-state.ts',
    correct: 'for (const call of batch.calls.slice(appliedBefore)) {',
    planted: `for (const call of batch.calls.slice(0, appliedBefore)) this.primitives.apply(call, session, moment);
      for (const call of batch.calls.slice(appliedBefore)) {`,
    caughtAs: /applied twice|took effect 2 times|a wrong result/,
  },
  'read-in-a-round-already-sent': {
    file: 'node/raft/read-index.ts',
    correct: 'this.requested = true;',
    planted: 'if (this.isWaiting) return this.round;\n    this.requested = true;',
    caughtAs: /a stale read/,
  },
  'count-the-lease-from-the-reply': {
    file: 'client/session/session.ts',
    correct: 'this.renewedAtMs = sentAtMs;',
    planted: 'this.renewedAtMs = clock.nowMs();',
    caughtAs: /has two holders/,
  },
  'change-members-before-a-commit': {
    file: 'node/raft/leader-state.ts',
    correct: 'return this.hasCommittedInTerm && this.log.membershipIndex',
    planted: 'return this.log.membershipIndex',
    caughtAs: /changed members before it had committed/,
  },
  'take-a-damaged-tail-for-a-torn-write': {
    file: 'node/storage/recovery.ts',
    correct: 'withLostTail(manifest.hardState)',
    planted: 'manifest.hardState',
    caughtAs: /which it had acknowledged|without committed entry|could be elected without it/,
  },
  'match-committed-entries-without-a-look': {
    file: 'node/raft/raft-log.ts',
    correct: 'if (index > this.last.index) return true;',
    planted: 'if (index > this.last.index) return true;\n    if (index <= this.commitIndex) return false;',
    caughtAs: /replicas of partition \d differ|an acknowledged write is lost/,
    story: 'volumes',
  },
  'approve-any-loss-of-the-same-nodes': {
    file: 'admin/recovery-plan.ts',
    correct: 'nodes.map(({ id, damageId }) => damageId || id).sort();',
    planted: 'nodes.map(({ id }) => id).sort();\n  const lastPositionOf = () => 0;',
    caughtAs: /an approval of an earlier loss was used again/,
    story: 'volumes',
  },
  'newer-by-term-or-time': {
    file: 'node/flows/stamps.ts',
    correct: 'a.term > b.term || (a.term === b.term && a.time > b.time)',
    planted: 'a.term > b.term || a.time > b.time',
    caughtAs: /No order of calls explains|to be alike/,
    story: 'flows',
  },
  'leave-inherited-buckets-behind': {
    file: 'node/flows/replica-tracker.ts',
    correct: 'this.backlog.reconcile(answer.digests);',
    planted: `this.backlog.reconcile(this.master.buckets.stamps.flatMap(({ term, time }, bucket) =>
      term === this.master.record.term ? answer.digests.slice(2 * bucket, 2 * bucket + 2) : [term, time]));`,
    also: { file: 'node/flows/master-term.ts', correct: 'this.buckets.restamp(this.stamp());', planted: '' },
    caughtAs: /No order of calls explains|to be alike/,
    story: 'flows',
  },
  'take-over-without-fencing': {
    file: 'node/flows/device-replica.ts',
    correct: `this.fence(ask.term);
    const isPull = ask.pull.length > 0;`,
    planted: `const isPull = ask.pull.length > 0;
    if (isPull) {
      const unfenced = { isAccepted: true, term: 0, clock: 0, digests: [], updates: [], hasMore: false, isHollow: false };
      return this.withNewerBuckets(unfenced, ask.pull, budget);
    }
    this.fence(ask.term);`,
    caughtAs: /No order of calls explains/,
    story: 'flows',
  },
  'roll-on-past-a-silent-pod': {
    file: 'operator/cluster/roll-plan.ts',
    correct: 'const isSettled =',
    planted: 'const isSettled = isConverged ||',
    also: {
      file: 'operator/cluster/reconcile-plan.ts',
      correct: 'planRoll({ pods,',
      planted: 'planRoll({ pods: pods.filter((pod) => pod && (pod.isReady || !pod.isCurrent)),',
    },
    caughtAs: /loses a quorum/,
    story: 'operator',
  },
  'shrink-before-members-leave': {
    file: 'operator/cluster/reconcile-plan.ts',
    correct: 'isConverged ? goal.nodeNames : view.podNames',
    planted: 'goal.nodeNames',
    caughtAs: /scaled away while it was a voter/,
    story: 'operator',
  },
  'forget-results-in-snapshot': {
    file: 'node/partition/snapshot-codec.ts',
    correct: 'results: [...session.results],',
    planted: 'results: [],',
    caughtAs: /a wrong result|applied twice|replicas of partition \d differ/,
  },
};
