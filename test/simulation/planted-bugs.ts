export interface PlantedBug {
  readonly file: string;
  readonly correct: string;
  readonly planted: string;
}

/** Each is put into a bundle of the simulator, never into the source, to show that the simulator can fail. */
export const plantedBugs: Record<string, PlantedBug> = {
  'commit-old-term-by-counting': {
    file: 'node/raft/leadership.ts',
    correct: 'if (this.log.termAt(index) !== this.term) return;',
    planted: '',
  },
  'skip-vote-sync': {
    file: 'node/raft/raft.ts',
    correct: 'this.post(this.sendAfterSync, from, body);',
    planted: 'this.post(this.send, from, body);',
  },
  'acknowledge-before-sync': {
    file: 'node/storage/partition-files.ts',
    correct: 'await file.write(segment.syncedBytes, frame);\n    await file.sync();',
    planted: 'await file.write(segment.syncedBytes, frame);\n    file.sync().catch(() => {});',
  },
  'read-without-confirming': {
    file: 'node/raft/leadership.ts',
    correct: 'this.reads.takeConfirmed(majorityValue(this.voters, roundOf))',
    planted: 'this.reads.takeConfirmed(this.reads.round)',
  },
  'forget-results-in-snapshot': {
    file: 'node/partition/snapshot-codec.ts',
    correct: 'results: [...session.results],',
    planted: 'results: [],',
  },
};
