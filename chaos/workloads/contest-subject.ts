import { hasCode } from '../../protocol/errors.js';
import { repeatUntil, type Seat, type Subject, type Turn } from './subject.js';

const waitMs = 1_500;
const topic = 'lead';

interface Grant {
  /** The results to record: the token, and for an election also the leader's name. */
  readonly results: unknown[];
  readonly signal: AbortSignal;
  readonly release: () => Promise<void>;
}

/** The operations that a lock and a leader election have in common. */
interface Contest {
  readonly key: string;
  /** Returns null if the wait timed out. */
  acquire(): Promise<Grant | null>;
  read(): Promise<unknown[]>;
}

/** The workload for a lock or a leader election. A process that gets a grant holds it until its next step. */
export class ContestSubject implements Subject {
  private readonly open: (seat: Seat) => Promise<Contest>;

  constructor(open: ContestSubject['open']) {
    this.open = open;
  }

  async seat(seat: Seat): Promise<Turn> {
    const { process, random } = seat;
    const contest = await this.open(seat);
    const { key } = contest;
    let held: Grant | null = null;
    const acquire = async (): Promise<unknown[]> => {
      held = await contest.acquire();
      held?.signal.addEventListener('abort', () => process.note('held', [key]));
      return held?.results ?? [null];
    };
    return () => {
      const grant = held;
      held = null;
      if (grant && !grant.signal.aborted)
        return process.call('release', [key], () => grant.release().then(() => []));
      if (random.chance(0.3)) return process.call('read', [key], () => contest.read());
      return process.call('acquire', [key], acquire);
    };
  }

  /** Acquires once more, which shows that no holder is stuck and that the token has not gone backwards. */
  async conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void> {
    const seat = newSeat();
    const contest = await this.open(seat);
    let isWon = false;
    await repeatUntil(async () => {
      await seat.process.call('acquire', [contest.key], async () => {
        const grant = await contest.acquire();
        isWon = grant !== null;
        return grant?.results ?? [null];
      });
      return isWon;
    }, signal);
  }
}

export async function openLock(name: string, { atomix }: Seat): Promise<Contest> {
  const lock = await atomix.lock(name);
  return {
    key: '',
    async acquire(): Promise<Grant | null> {
      const grant = await lock.tryLock(waitMs);
      return grant && { results: [grant.token], signal: grant.signal, release: () => grant.unlock() };
    },
    read: async () => [await lock.token()],
  };
}

export async function openElection(name: string, { atomix, process }: Seat): Promise<Contest> {
  const elector = await atomix.leaderElector(name);
  const nodeId = `p${process.number}`;
  return {
    key: topic,
    async acquire(): Promise<Grant | null> {
      try {
        const lead = await elector.lead(topic, nodeId, { timeoutMs: waitMs });
        return { results: [lead.term, nodeId], signal: lead.signal, release: () => lead.resign() };
      } catch (error) {
        // If the client has lost contact with the cluster, a timeout does not show that another process leads.
        if (hasCode(error, 'Timeout') && elector.status() === 'ACTIVE') return null;
        throw error;
      }
    },
    async read(): Promise<unknown[]> {
      const { leader } = await elector.getLeadership(topic);
      return leader ? [leader.term, leader.nodeId] : [null];
    },
  };
}
