// The list of all operation groups, and the operations on sessions and on the cluster as a whole.
import { defaultSessionTimeoutMs } from '../client/session/session.js';
import { counterOperations, multisetOperations, setOperations } from './collections.js';
import { electionOperations, lockOperations } from './coordination.js';
import { flowOperations } from './flows.js';
import { indexedMapOperations } from './indexed-map.js';
import { mapOperations, valueOperations } from './maps.js';
import { multimapOperations } from './multimap.js';
import { type OperationGroup, operationsOn } from './operation.js';
import { duration, optional, text } from './parameters.js';
import { queueOperations } from './queue.js';
import * as schema from './schema.js';

const onSessions = operationsOn(({ sessions }) => sessions);
const id = text("the session's id");

const sessionOperations: OperationGroup = {
  command: 'session',
  summary: 'sessions, which hold tasks, locks and candidacies from one call to the next',
  path: '/sessions',
  hasValues: false,
  operations: [
    onSessions({
      verb: 'open',
      summary: 'open a session',
      routes: ['POST /'],
      parameters: { ttl: optional(duration('how long it lasts without a renewal (default: 15s)')) },
      returns: schema.objectOf({ id: schema.string, ttlMs: schema.integer }),
      printedField: 'id',
      run: async (sessions, { ttl = defaultSessionTimeoutMs }, options) => ({
        id: await sessions.open(ttl, options),
        ttlMs: ttl,
      }),
    }),
    onSessions({
      verb: 'renew',
      summary: 'give a session its whole time again',
      routes: ['POST /{id}/renew'],
      parameters: { id },
      run: (sessions, input, options) => sessions.renew(input.id, options),
    }),
    onSessions({
      verb: 'close',
      summary: 'end a session, and let go of all it holds',
      routes: ['DELETE /{id}'],
      parameters: { id },
      run: (sessions, input, options) => sessions.close(input.id, options),
    }),
  ],
};

const onCluster = operationsOn(({ atomix }) => atomix);
const primitive = schema.objectOf({ name: schema.string, kind: schema.string, figures: { type: 'object' } });

const clusterOperations: OperationGroup = {
  command: '',
  summary: 'the cluster',
  path: '',
  hasValues: false,
  operations: [
    onCluster({
      verb: 'primitives',
      summary: "list a cluster's primitives",
      routes: ['GET /primitives'],
      returns: schema.arrayOf(primitive),
      run: (atomix, _, options) => atomix.primitives(options),
    }),
    onCluster({
      verb: 'delete',
      summary: 'delete a primitive with all its data, and say whether it was there',
      routes: ['DELETE /primitives/{primitive}'],
      parameters: { primitive: text("the primitive's name") },
      returns: schema.boolean,
      run: (atomix, input, options) => atomix.deletePrimitive(input.primitive, options),
    }),
  ],
};

export const operationGroups: readonly OperationGroup[] = [
  clusterOperations,
  mapOperations,
  indexedMapOperations,
  queueOperations,
  electionOperations,
  multimapOperations,
  multisetOperations,
  counterOperations,
  valueOperations,
  setOperations,
  lockOperations,
  flowOperations,
  sessionOperations,
];
