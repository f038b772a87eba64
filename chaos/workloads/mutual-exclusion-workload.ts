import { hasCode } from '../../protocol/errors.js';
import { repeatUntil, type WorkloadClient, type PrimitiveWorkload, type Step } from './primitive-workload.js';

const acquireTimeoutMs = 1_500;
const topic = 'lead';
const lockKey = 'order';

interface Grant {
  /** The results to record: the token, and for an election also the leader's name. */
  readonly results: unknown[];
  /** Fires when the grant is released or may have been lost. The hold is certain only up to then. */
  readonly signal: AbortSignal;
  readonly release: () => Promise<void>;
}

/** The operations that a lock and a leader election have in common. */
interface LockOrElection {
  /** The key to record: an election's topic, a lock's key, or the empty key for the lock itself. */
  readonly key: string;
  /** Returns null if the wait timed out. */
  acquire(): Promise<Grant | null>;
  readonly read?: () => Promise<unknown[]>;
}

/** The workload for a lock or a leader election. A process (see `Process`) holds its grant until its next step. */
export class MutualExclusionWorkload implements PrimitiveWorkload {
  private readonly open: (client: WorkloadClient) => Promise<LockOrElection>;

  constructor(open: MutualExclusionWorkload['open']) {
    this.open = open;
  }

  async setUpClient(client: WorkloadClient): Promise<Step> {
    const { process, random } = client;
    const primitive = await this.open(client);
    const { key, read } = primitive;
    let held: Grant | null = null;
    const acquire = async (): Promise<unknown[]> => {
      held = await primitive.acquire();
      // The `held` note marks the end of the hold. It tells the checker that the process held the grant until then.
      held?.signal.addEventListener('abort', () => process.note('held', [key]));
      return held?.results ?? [null];
    };
    return () => {
      const grant = held;
      held = null;
      if (grant && !grant.signal.aborted)
        return process.call('release', [key], () => grant.release().then(() => []));
      if (read && random.chance(0.3)) return process.call('read', [key], read);
      return process.call('acquire', [key], acquire);
    };
  }

  /** Acquires once more, which shows that no holder is stuck and that the token has not gone backwards. */
  async makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void> {
    const client = newClient();
    const primitive = await this.open(client);
    let isGranted = false;
    await repeatUntil(async () => {
      await client.process.call('acquire', [primitive.key], async () => {
        const grant = await primitive.acquire();
        isGranted = grant !== null;
        return grant?.results ?? [null];
      });
      return isGranted;
    }, signal);
  }
}

/** Half of the clients contend for one key of the lock, unless the cluster is too old to have keys. */
export async function openLock(name: string, { atomix, random }: WorkloadClient): Promise<LockOrElection> {
  const lock = await atomix.lock(name);
  const hasKeys = (): Promise<boolean> =>
    lock.holderCount(lockKey).then(
      () => true,
      () => false,
    );
  const key = random.chance(0.5) && (await hasKeys()) ? lockKey : '';
  return {
    key,
    async acquire(): Promise<Grant | null> {
      const grant = await (key === ''
        ? lock.tryLock(acquireTimeoutMs)
        : lock.tryLockKey(key, acquireTimeoutMs));
      return grant && { results: [grant.token], signal: grant.signal, release: () => grant.unlock() };
    },
    read: key === '' ? async (): Promise<unknown[]> => [await lock.token()] : undefined,
  };
}

export async function openElection(name: string, client: WorkloadClient): Promise<LockOrElection> {
  const elector = await client.atomix.leaderElector(name);
  const nodeId = `p${client.process.number}`;
  return {
    key: topic,
    async acquire(): Promise<Grant | null> {
      try {
        const lead = await elector.lead(topic, nodeId, { timeoutMs: acquireTimeoutMs });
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
