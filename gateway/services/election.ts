import { invalid } from '../../protocol/checks.js';
import { type Election, type ElectorResult, MoveKind } from '../../protocol/messages.js';
import { electorMessages } from '../../protocol/primitives/elector.js';
import { type CandidateRequest, LeaderElectionDefinition, type TermResponse } from '../generated/election.js';
import type { PrimitiveCall } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';
import { termOf, watchElection } from './election-watch.js';

type ElectorCall = PrimitiveCall<'elector'>;

/** A LeaderElector holds an election for each topic, and Atomix's LeaderElection is the one with this topic. */
const topic = 'leader';

export const electionService: Method[] = primitiveService(
  LeaderElectionDefinition,
  { kind: 'LeaderElector', messages: electorMessages },
  {
    withdraw: (request, call) => move(call, MoveKind.LEAVE, request),
    evict: (request, call) => move(call, MoveKind.LEAVE, request),
    anoint: (request, call) => move(call, MoveKind.TO_FRONT, request),
    promote: (request, call) => move(call, MoveKind.FORWARD, request),
    demote: (request, call) => move(call, MoveKind.BACK, request),
    watch: (_, call) => watchElection(call, topic),
    getTerm: async (_, call) => termOf(electionOf(await call.read({ $case: 'get', value: topic }))),

    enter(request, call) {
      // In a Term, an empty name means that there is no leader.
      if (request.candidate === '')
        throw invalid("the candidate's name is empty. Give one, such as the pod's name.");
      return move(call, MoveKind.JOIN, request);
    },
  },
);

async function move(
  call: ElectorCall,
  kind: MoveKind,
  { candidate }: CandidateRequest,
): Promise<TermResponse> {
  return termOf(electionOf(await call.write({ $case: 'move', value: { topic, nodeId: candidate, kind } })));
}

function electionOf({ elections: [election] }: ElectorResult): Election {
  return election as Election;
}
