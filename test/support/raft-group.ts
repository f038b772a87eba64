import { defaultTuning } from '../../node/partition/tuning.js';
import { initialHardState, withLostLog, withLostTail } from '../../node/raft/hard-state.js';
import type { RaftOptions, RaftTuning } from '../../node/raft/options.js';
import { type OutgoingMessage, Raft } from '../../node/raft/raft.js';
import { RaftLog } from '../../node/raft/raft-log.js';
import type { Membership } from '../../protocol/messages.js';
import { Random } from './random.js';

/** An upper-case letter is a voter, and a lower-case one a learner. */
export function membershipOf(letters: string, generation = 1): Membership {
  const members = [...letters].map((letter) => {
    const id = letter.toUpperCase();
    return { node: { id, name: id, peerAddress: id }, voter: letter === id };
  });
  return { generation, members };
}

/** Bare Raft cores, with a perfect network and instant disks unless a script says otherwise. */
export class RaftGroup {
  readonly members = new Map<string, Raft>();
  private readonly cuts = new Set<string>();
  private readonly unsynced = new Map<string, OutgoingMessage[]>();

  private readonly copies = new Map<string, () => Raft>();
  private readonly optionsOf: (id: string) => RaftOptions;

  constructor(letters: string, tuning: Partial<RaftTuning> = {}) {
    const random = new Random(1);
    const start = { index: 0, term: 0, timeMs: 0, membership: membershipOf(letters), termStarts: [] };
    this.optionsOf = (id) => ({
      id,
      tuning: { ...defaultTuning, ...tuning },
      nowMs: () => 0,
      random: () => random.next(),
    });
    for (const id of 'ABCDE')
      this.members.set(id, new Raft(this.optionsOf(id), initialHardState, new RaftLog(start)));
  }

  get(id: string) {
    return this.members.get(id)!;
  }

  /** Each as its id and term, such as A1. */
  get leaders() {
    return [...this.members].flatMap(([id, raft]) => (raft.leaderState ? [`${id}${raft.term}`] : []));
  }

  run(...script: string[]) {
    for (const line of script) {
      const [verb = '', first = '', second = ''] = line.split(' ');
      const ticks = verb === 'tick' ? Number(first) : 0;
      for (let tick = 0; tick < ticks; tick++) {
        for (const raft of this.members.values()) raft.tick();
        this.settle();
      }
      if (ticks === 0) this.act(verb, first, second);
      this.settle();
    }
    return this;
  }

  private act(verb: string, first: string, second: string) {
    const actions: Record<string, () => unknown> = {
      campaign: () => this.get(first).campaign(),
      write: () => this.get(first).leaderState!.propose(Buffer.alloc(Number(second))),
      members: () => this.get(first).leaderState!.changeMembers(membershipOf(second)),
      transfer: () => this.get(first).leaderState!.transferTo(second),
      suspect: () => [...second].forEach((id) => this.get(id).reportUnreachable(first)),
      cut: () => this.cuts.add(first + second),
      isolate: () =>
        [...this.members.keys()].forEach((other) => this.cuts.add(first + other).add(other + first)),
      heal: () => this.cuts.clear(),
      restart: () => this.members.set(first, this.copyOf(first)()),
      // It restarts without that many of its last entries, and knows only that it has dropped some bytes.
      damage: () => this.members.set(first, this.copyOf(first, Number(second))()),
      // It restarts with an empty log, and remembers only its term and its vote.
      salvage: () => {
        const { hardState, log } = this.get(first);
        const salvaged = new Raft(
          this.optionsOf(first),
          withLostLog(hardState, 'id'),
          new RaftLog(log.start),
        );
        this.members.set(first, salvaged);
      },
      copy: () => [...first].forEach((id) => this.copies.set(id, this.copyOf(id))),
      rollBack: () => [...first].forEach((id) => this.members.set(id, this.copies.get(id)!())),
      compact: () => this.get(first).log.compactThrough(this.get(first).log.commitIndex),
      stall: () => this.unsynced.set(first, []),
      sync: () => {
        const held = this.unsynced.get(first)!;
        this.unsynced.delete(first);
        this.deliver(first, held);
      },
    };
    actions[verb]!();
  }

  /** Returns what starts a member from its disk as that is now. */
  private copyOf(id: string, lostEntries?: number) {
    const { log, hardState } = this.get(id);
    const { start, commitIndex } = log;
    const all = log.slice(start.index + 1, Infinity);
    const entries = all.slice(0, all.length - (lostEntries ?? 0));
    return () => {
      const saved = new RaftLog(start, entries);
      saved.commitTo(Math.min(commitIndex, saved.last.index));
      return new Raft(
        this.optionsOf(id),
        lostEntries === undefined ? hardState : withLostTail(hardState),
        saved,
      );
    };
  }

  private settle() {
    for (let isBusy = true; isBusy;) {
      isBusy = false;
      for (const [id, raft] of this.members) {
        const { send, sendAfterSync } = raft.takeWork();
        const held = this.unsynced.get(id);
        held?.push(...sendAfterSync);
        this.deliver(id, held ? send : [...send, ...sendAfterSync]);
        isBusy ||= send.length + sendAfterSync.length > 0;
      }
    }
  }

  private deliver(from: string, messages: readonly OutgoingMessage[]) {
    for (const { to, message } of messages) {
      if (to === from || !this.cuts.has(from + to)) this.get(to).step(from, message);
    }
  }
}
