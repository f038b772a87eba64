import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';

const listenerIdleMs = 300_000;

export const memberEventTypes = [
  'MEMBER_ADDED',
  'MEMBER_REMOVED',
  'METADATA_CHANGED',
  'REACHABILITY_CHANGED',
] as const;

export interface MemberEvent {
  /** The node's name. */
  readonly id: string;
  readonly type: (typeof memberEventTypes)[number];
}

export interface MemberView {
  /** Changes when the node gets a new volume or a new address. */
  readonly metadata: string;
  readonly isReachable: boolean;
}

export type Members = ReadonlyMap<string, MemberView>;

interface Listener {
  readonly events: MemberEvent[];
  activePollCount: number;
  lastPolledAtMs: number;
}

export function memberChanges(before: Members, after: Members): MemberEvent[] {
  return [...new Set([...before.keys(), ...after.keys()])].flatMap((id): MemberEvent[] => {
    const [was, is] = [before.get(id), after.get(id)];
    if (!was || !is) return [{ id, type: is ? 'MEMBER_ADDED' : 'MEMBER_REMOVED' }];
    const events: MemberEvent[] = [];
    if (was.metadata !== is.metadata) events.push({ id, type: 'METADATA_CHANGED' });
    if (was.isReachable !== is.isReachable) events.push({ id, type: 'REACHABILITY_CHANGED' });
    return events;
  });
}

/** Queues membership changes, as this node observes them, for the REST callers that long-poll for them. */
export class MemberEvents {
  private readonly listeners = new Map<string, Listener>();
  private readonly changes = new EventEmitter().setMaxListeners(0);
  private members: Members = new Map();
  private readonly observeMembers: () => Members;

  constructor(observeMembers: () => Members) {
    this.observeMembers = observeMembers;
  }

  add(): string {
    // Catch up first, so that the new listener gets no change that happened before it was added.
    this.tick();
    if (this.listeners.size >= limits.restClusterListeners) {
      throw new AtomixError(
        'Overloaded',
        `a node keeps ${limits.restClusterListeners} listeners. Delete some.`,
      );
    }
    const id = randomUUID();
    this.listeners.set(id, { events: [], activePollCount: 0, lastPolledAtMs: performance.now() });
    return id;
  }

  remove(id: string): void {
    this.listeners.delete(id);
    this.changes.emit('change');
  }

  async next(id: string, signal: AbortSignal): Promise<MemberEvent> {
    for (let listener = this.listeners.get(id); listener; listener = this.listeners.get(id)) {
      listener.lastPolledAtMs = performance.now();
      const event = listener.events.shift();
      if (event) return event;
      listener.activePollCount++;
      await once(this.changes, 'change', { signal }).finally(() => {
        listener.activePollCount--;
        listener.lastPolledAtMs = performance.now();
      });
    }
    throw new AtomixError(
      'NotFound',
      'this node has no such listener: it may have been left unread. Add another.',
    );
  }

  tick(): void {
    const members = this.observeMembers();
    const events = memberChanges(this.members, members);
    this.members = members;
    for (const [id, listener] of this.listeners) {
      listener.events.push(...events);
      const isIdle =
        listener.activePollCount === 0 && performance.now() - listener.lastPolledAtMs > listenerIdleMs;
      // A listener that has fallen too far behind is removed, so that its caller gets `NotFound` instead of a silent
      // gap.
      if (isIdle || listener.events.length > limits.restClusterEvents) this.listeners.delete(id);
    }
    if (events.length > 0) this.changes.emit('change');
  }
}
