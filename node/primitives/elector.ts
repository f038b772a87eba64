import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  type Candidate,
  type CandidateMove,
  type Election,
  type ElectorCommand,
  ElectorPage,
  type ElectorQuery,
  type ElectorResult,
  MoveKind,
  type Nomination,
  type Outcome,
} from '../../protocol/messages.js';
import { electorMessages } from '../../protocol/primitives/elector.js';
import { GroupIndex } from './group-index.js';
import {
  type CallContext,
  type ApplyContext,
  requireKnown,
  type StateMachine,
  type PrimitiveType,
  type QueryContext,
} from './state-machine.js';
import {
  encodePages,
  firstPage,
  heapCharge,
  itemMemoryBytes,
  itemOverheadBytes,
  pageBytes,
} from './pages.js';
import { afterMove, successionOf } from './succession.js';
import { compareStrings, stringMap, valuesAfter } from '../store/sorted-map.js';

const leadersShown = 3;
const shownLengthMax = 60;
/** Estimates of the size of a candidate in a result, and of a `run` command in a batch. */
const candidateResultBytes = 256;
const runBytes = 64;
const tooManyCandidates = failed(
  'LimitExceeded',
  `a topic may have ${limits.topicCandidates} candidates. Evict some.`,
);

/**
 * Holds an election for each topic. These are the application's elections: their terms, leaders and node ids have
 * nothing to do with Raft's. A candidate's owner is the client's handle that entered it. Elections are never changed in
 * place, so snapshots and messages can share them.
 */
export class ElectorMachine implements StateMachine<'elector'> {
  bytes = 0;
  /** Every new term is above this number. A restore from a backup or a recovery raises it. */
  private termFloor = 0;
  private readonly elections = stringMap<Election>();
  /** The elections that a destroy has emptied. They are kept only so that their terms are never issued again. */
  private readonly hidden = stringMap<Election>();
  private readonly leaderByTopic = stringMap<string>();
  private readonly byOwner = new GroupIndex<string>();
  private readonly byNode = new GroupIndex<string>();

  get isEmpty(): boolean {
    return this.leaderByTopic.isEmpty;
  }

  apply(command: ElectorCommand, context: CallContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'run':
        return this.run(operation.value, context);
      case 'move':
        return this.move(operation.value, context);
      case 'anoint':
      case 'promote':
        return this.anointOrPromote(operation.$case, operation.value, context);
      case 'withdraw':
        this.removeCandidates([operation.value], ({ owner }) => owner === context.owner, context);
        return result({});
      case 'abandon': {
        const { topic, ticket = '' } = operation.value;
        this.removeCandidates(
          [topic],
          (other) => other.owner === context.owner && other.ticket === ticket,
          context,
        );
        return result({});
      }
      case 'evict':
        this.removeCandidates(
          this.byNode.list(operation.value, compareStrings),
          ({ nodeId }) => nodeId === operation.value,
          context,
        );
        return result({});
      case 'destroy':
        this.removeCandidates(this.elections.keysArray(), () => true, context);
        for (const election of this.elections.values())
          this.hidden.set(election.topic, { ...election, hidden: true });
        this.elections.clear();
        return result({});
    }
  }

  query(query: ElectorQuery, { eventSequence }: QueryContext = {}): Outcome {
    const operation = requireKnown(query.operation);
    if (operation.$case === 'get') return result({ elections: [this.find(operation.value)], eventSequence });
    const { items, hasMore } = firstPage(
      valuesAfter(this.elections, operation.value.afterTopic),
      pageBytes,
      electionBytes,
    );
    return result({ elections: items, hasMore });
  }

  expectedResultBytes({ operation }: ElectorCommand, waitingBytes: number): number {
    if (operation?.$case !== 'run' && operation?.$case !== 'move') return 0;
    // Both return the whole election, and each command that is not yet applied may add a candidate to it.
    const waitingRuns = Math.min(Math.ceil(waitingBytes / runBytes), limits.topicCandidates);
    return estimateBytes(this.find(operation.value.topic)) + waitingRuns * candidateResultBytes;
  }

  disown(owner: string, context: ApplyContext): void {
    this.removeCandidates(
      this.byOwner.list(owner, compareStrings),
      (candidate) => candidate.owner === owner,
      context,
    );
  }

  figures(): Record<string, number> {
    return { topics: this.elections.size, topicsLed: this.leaderByTopic.size };
  }

  facts(): Record<string, string> {
    const shown = this.leaderByTopic.toArray(leadersShown).map((pair) => pair.map(shorten).join('='));
    const more =
      this.leaderByTopic.size > shown.length ? [`+${this.leaderByTopic.size - shown.length} more`] : [];
    return { leaders: [...shown, ...more].join(',') };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    for (const { term } of [...this.elections.values(), ...this.hidden.values()])
      this.termFloor = Math.max(this.termFloor, term);
    this.termFloor = raise(this.termFloor);
  }

  freeze(): Iterable<Uint8Array> {
    const [elections, hidden] = [this.elections.clone(), this.hidden.clone()];
    const { termFloor } = this;
    function* all(): Generator<Election> {
      yield* elections.values();
      yield* hidden.values();
    }
    return encodePages(all(), electionBytes, (page) => ElectorPage.encode({ elections: page, termFloor }));
  }

  restore(bytes: Uint8Array): void {
    const { elections, termFloor } = ElectorPage.decode(bytes);
    this.termFloor = Math.max(this.termFloor, termFloor);
    for (const election of elections) this.store(election);
  }

  /** Drops a topic without an event. Its terms are not issued again, because every later term starts above them. */
  forget(topic: string): void {
    const election = this.elections.get(topic);
    if (election === undefined) return;
    this.termFloor = Math.max(this.termFloor, election.term);
    this.bytes -= memoryBytes(election);
    this.unindex(election);
    this.elections.delete(topic);
    this.leaderByTopic.delete(topic);
  }

  private run({ topic, nodeId, ticket }: Nomination, context: CallContext): Outcome {
    const before = this.withoutTicket(this.find(topic), context.owner);
    const isListed = before.candidates.some(
      (other) => other.nodeId === nodeId || other.owner === context.owner,
    );
    if (isListed) return result({ elections: [before] });
    return this.addCandidate(before, { nodeId, ticket }, context);
  }

  private addCandidate(before: Election, nominee: Omit<Candidate, 'owner'>, context: CallContext): Outcome {
    if (before.candidates.length >= limits.topicCandidates) return tooManyCandidates;
    const candidates = [...before.candidates, { ...nominee, owner: context.registerOwner() }];
    return this.setCandidates(before, candidates, before.leader ?? nominee.nodeId, context);
  }

  private move({ topic, nodeId, kind }: CandidateMove, context: CallContext): Outcome {
    const before = this.find(topic);
    if (kind === MoveKind.JOIN) return this.join(before, nodeId, context);
    const line = successionOf(before);
    const place = line.findIndex((candidate) => candidate.nodeId === nodeId);
    const moved = place === -1 ? null : afterMove(line, place, kind);
    if (moved === null) return result({ elections: [before] });
    return this.setCandidates(before, moved, moved[0]?.nodeId, context);
  }

  /**
   * The caller becomes the owner of a candidate that is already listed. A restarted process finds its id listed under
   * its former session, and would otherwise lose its candidacy, without being told, when that session expires.
   */
  private join(before: Election, nodeId: string, context: CallContext): Outcome {
    const place = before.candidates.findIndex((candidate) => candidate.nodeId === nodeId);
    if (place === -1) return this.addCandidate(before, { nodeId }, context);
    const candidate = { nodeId, owner: context.registerOwner() };
    if (before.candidates[place]?.owner === candidate.owner) return result({ elections: [before] });
    return this.setCandidates(before, before.candidates.with(place, candidate), before.leader, context);
  }

  private setCandidates(
    before: Election,
    candidates: Candidate[],
    leader: string | undefined,
    context: ApplyContext,
  ): Outcome {
    const listed = { ...before, hidden: false, candidates };
    const after = leader === before.leader ? listed : this.withLeader(listed, leader, context);
    this.replace(before, after, context);
    return result({ elections: [after] });
  }

  /**
   * A ticket is the client's id for one `run`, by which `abandon` can undo that call. An owner that runs again may rely
   * on its candidacy, so its ticket is cleared to stop a late `abandon` from ending it.
   */
  private withoutTicket(election: Election, owner: string): Election {
    const own = election.candidates.find((candidate) => candidate.owner === owner);
    if (own?.ticket === undefined) return election;
    const candidates = election.candidates.map((other) =>
      other === own ? { ...own, ticket: undefined } : other,
    );
    this.store({ ...election, candidates });
    return this.find(election.topic);
  }

  /** `anoint` makes a candidate the leader now. `promote` keeps the leader, and puts the candidate first in line. */
  private anointOrPromote(
    how: 'anoint' | 'promote',
    { topic, nodeId }: Nomination,
    context: ApplyContext,
  ): Outcome {
    const before = this.find(topic);
    const chosen = before.candidates.find((candidate) => candidate.nodeId === nodeId);
    if (chosen && how === 'anoint') this.replace(before, this.withLeader(before, nodeId, context), context);
    if (chosen && how === 'promote' && chosen !== before.candidates[0]) {
      const candidates = [chosen, ...before.candidates.filter((candidate) => candidate !== chosen)];
      this.replace(before, { ...before, candidates }, context);
    }
    return result({ isCandidate: chosen !== undefined });
  }

  private removeCandidates(
    topics: readonly string[],
    shouldRemove: (candidate: Candidate) => boolean,
    context: ApplyContext,
  ): void {
    for (const topic of topics) {
      const before = this.find(topic);
      const candidates = before.candidates.filter((candidate) => !shouldRemove(candidate));
      if (candidates.length === before.candidates.length) continue;
      const keepsLeader = candidates.some(({ nodeId }) => nodeId === before.leader);
      const rest = { ...before, candidates };
      this.replace(
        before,
        keepsLeader ? rest : this.withLeader(rest, candidates[0]?.nodeId, context),
        context,
      );
    }
  }

  private replace(before: Election, after: Election, { events }: ApplyContext): void {
    this.unindex(before);
    this.store(after);
    events.emit({ $case: 'elector', value: { before, after } });
  }

  private unindex({ topic, candidates }: Election): void {
    for (const { owner, nodeId } of candidates) {
      this.byOwner.delete(owner, topic);
      this.byNode.delete(nodeId, topic);
    }
  }

  private store(election: Election): void {
    const { topic, leader } = election;
    const before = this.elections.get(topic) ?? this.hidden.get(topic);
    this.bytes += memoryBytes(election) - (before ? memoryBytes(before) : 0);
    (election.hidden ? this.hidden : this.elections).set(topic, election);
    (election.hidden ? this.elections : this.hidden).delete(topic);
    if (leader === undefined) this.leaderByTopic.delete(topic);
    else this.leaderByTopic.set(topic, leader);
    for (const { owner, nodeId } of election.candidates) {
      this.byOwner.add(owner, topic);
      this.byNode.add(nodeId, topic);
    }
  }

  private find(topic: string): Election {
    const found = this.elections.get(topic) ?? this.hidden.get(topic);
    return found ?? { topic, term: 0, termStartTime: 0, candidates: [], hidden: false };
  }

  /** A new leader starts a new term. An election that is left without a leader keeps its term. */
  private withLeader(election: Election, leader: string | undefined, { wallMs }: ApplyContext): Election {
    if (leader === undefined) return { ...election, leader, termStartTime: 0 };
    return { ...election, leader, term: Math.max(election.term, this.termFloor) + 1, termStartTime: wallMs };
  }
}

/** Includes each candidate's entries in the two indexes, `byOwner` and `byNode`. */
function memoryBytes(election: Election): number {
  return heapCharge(electionBytes(election) + 2 * itemMemoryBytes * (1 + election.candidates.length));
}

function adaptBackupPage(bytes: Uint8Array): Uint8Array {
  const page = ElectorPage.decode(bytes);
  const vacant = { leader: undefined, termStartTime: 0, candidates: [] };
  return ElectorPage.encode({
    ...page,
    elections: page.elections.map((election) => ({ ...election, ...vacant })),
  }).finish();
}

function result(fields: Partial<ElectorResult>): Outcome {
  return { $case: 'elector', value: { elections: [], hasMore: false, isCandidate: false, ...fields } };
}

function electionBytes({ topic, candidates }: Election): number {
  const candidateBytes = candidates.reduce(
    (sum, { nodeId, owner }) => sum + itemOverheadBytes + nodeId.length + owner.length,
    0,
  );
  return 2 * itemOverheadBytes + topic.length + candidateBytes;
}

/** Prepares a user's text for a cell of a printed table: truncates it, and replaces control characters. */
function shorten(text: string): string {
  return text
    .slice(0, shownLengthMax)
    .toWellFormed()
    .replace(/\p{Cc}/gu, '?');
}

/** At the quota only new topics are refused, because a client may need to become leader before it can free space. */
function isNewTopic(topic: string, machine: StateMachine<'elector'>): boolean {
  const { value } = machine.query({ operation: { $case: 'get', value: topic } });
  // Only a topic that has never had a leader has term 0.
  return (value as ElectorResult).elections[0]?.term === 0;
}

export const electorType: PrimitiveType<'elector'> = {
  ...electorMessages,
  kind: 'LeaderElector',
  create: () => new ElectorMachine(),
  addsData({ operation }, machine): boolean {
    const isJoin =
      operation?.$case === 'run' || (operation?.$case === 'move' && operation.value.kind === MoveKind.JOIN);
    return isJoin && isNewTopic(operation.value.topic, machine);
  },
  adaptBackupPage,
  gauges: [
    { name: 'atomix_elector_topics', figure: 'topics', help: 'Topics that anyone has run for.' },
    { name: 'atomix_elector_topics_led', figure: 'topicsLed', help: 'Topics that have a leader.' },
  ],
};
