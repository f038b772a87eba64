import { defaultTuning } from '../../node/partition/tuning.js';
import { initialHardState } from '../../node/raft/hard-state.js';
import type { RaftTuning } from '../../node/raft/options.js';
import { type Outgoing, Raft } from '../../node/raft/raft.js';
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
  private readonly unsynced = new Map<string, Outgoing[]>();

  constructor(letters: string, tuning: Partial<RaftTuning> = {}) {
    const random = new Random(1);
    const start = { index: 0, term: 0, timeMs: 0, membership: membershipOf(letters), termStarts: [] };
    for (const id of 'ABCDE') {
      const options = {
        id,
        tuning: { ...defaultTuning, ...tuning },
        nowMs: () => 0,
        random: () => random.next(),
      };
      this.members.set(id, new Raft(options, initialHardState, new RaftLog(start)));
    }
  }

  get(id: string) {
    return this.members.get(id)!;
  }

  /** Each as its id and term, such as A1. */
  get leaders() {
    return [...this.members].flatMap(([id, raft]) => (raft.leadership ? [`${id}${raft.term}`] : []));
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
      write: () => this.get(first).leadership!.propose(Buffer.alloc(Number(second))),
      members: () => this.get(first).leadership!.changeMembers(membershipOf(second)),
      transfer: () => this.get(first).leadership!.transferTo(second),
      suspect: () => [...second].forEach((id) => this.get(id).suspect(first)),
      cut: () => this.cuts.add(first + second),
      isolate: () =>
        [...this.members.keys()].forEach((other) => this.cuts.add(first + other).add(other + first)),
      heal: () => this.cuts.clear(),
      stall: () => this.unsynced.set(first, []),
      sync: () => {
        const held = this.unsynced.get(first)!;
        this.unsynced.delete(first);
        this.deliver(first, held);
      },
    };
    actions[verb]!();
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

  private deliver(from: string, messages: readonly Outgoing[]) {
    for (const { to, message } of messages) {
      if (to === from || !this.cuts.has(from + to)) this.get(to).step(from, message);
    }
  }
}
