import { defineCreate, type OperationGroup, operationsOnHandle } from './operation.js';
import { duration, optional, text } from './parameters.js';
import * as schema from './schema.js';

const onLock = operationsOnHandle((atomix, name, options) => atomix.lock(name, options));

export const lockOperations: OperationGroup = {
  command: 'lock',
  summary: 'a fair lock with fencing tokens',
  path: '/atomic-lock/{name}',
  hasValues: false,
  operations: [
    defineCreate(onLock),
    onLock({
      verb: 'lock',
      summary: 'wait for the lock, and return its fencing token; nothing if the wait ran out',
      routes: ['POST /', 'POST /lock'],
      parameters: {
        wait: optional(duration('how long to wait, such as 0s or 10s (default: without limit)')),
      },
      returns: schema.integer,
      session: 'optional',
      holdsUntilStopped: true,
      run: async (lock, { wait }, options, { onHold }) => {
        const grant = await (wait === undefined ? lock.lock(options) : lock.tryLock(wait, options));
        if (grant) onHold(grant.signal);
        return grant?.token;
      },
    }),
    onLock({
      verb: 'unlock',
      summary: 'let go of the lock',
      routes: ['DELETE /', 'DELETE /lock'],
      session: 'optional',
      run: (lock, _, options) => lock.unlock(options),
    }),
    onLock({
      verb: 'token',
      summary: "read the holder's fencing token; nothing if the lock is free",
      routes: ['GET /'],
      returns: schema.integer,
      run: (lock, _, options) => lock.token(options),
    }),
    onLock({
      verb: 'break',
      summary: 'take the lock from whoever holds it',
      routes: ['POST /break'],
      run: (lock, _, options) => lock.destroy(options),
    }),
  ],
};

const onElector = operationsOnHandle((atomix, name, options) => atomix.leaderElector(name, options));
const topic = text('the topic');
const nomination = { topic, node: text("the candidate's id") };
const leader = schema.objectOf({
  nodeId: schema.string,
  term: schema.integer,
  termStartTime: schema.integer,
});
const leadership = schema.objectOf({
  topic: schema.string,
  leader: { anyOf: [leader, { type: 'null' }] },
  candidates: schema.arrayOf(schema.string),
});

export const electionOperations: OperationGroup = {
  command: 'election',
  summary: 'elections of a leader, one for each topic',
  path: '/leader-elector/{name}',
  hasValues: false,
  operations: [
    defineCreate(onElector),
    onElector({
      verb: 'list',
      summary: "list every topic's leader and candidates",
      routes: ['GET /'],
      returns: schema.arrayOf(leadership),
      run: async (elector, _, options) => [...(await elector.getLeaderships(options)).values()],
    }),
    onElector({
      verb: 'get',
      summary: "read a topic's leader and candidates",
      routes: ['GET /{topic}'],
      parameters: { topic },
      returns: leadership,
      run: (elector, input, options) => elector.getLeadership(input.topic, options),
    }),
    onElector({
      verb: 'run',
      summary: 'become a candidate, without waiting to win',
      routes: ['POST /{topic}/run'],
      parameters: nomination,
      body: 'node',
      returns: leadership,
      session: 'needed',
      holdsUntilStopped: true,
      run: async (elector, input, options, { onHold }) => {
        const result = await elector.run(input.topic, input.node, options);
        // This signal never aborts. It makes the CLI command keep running, and so keep the candidacy.
        onHold(new AbortController().signal);
        return result;
      },
    }),
    onElector({
      verb: 'lead',
      summary: 'become a candidate, wait to lead, and return the term',
      routes: ['POST /{topic}/lead'],
      parameters: nomination,
      body: 'node',
      returns: schema.integer,
      session: 'needed',
      holdsUntilStopped: true,
      run: async (elector, input, options, { onHold }) => {
        const { term, signal } = await elector.lead(input.topic, input.node, options);
        onHold(signal);
        return term;
      },
    }),
    onElector({
      verb: 'withdraw',
      summary: "end the session's candidacy",
      routes: ['POST /{topic}/withdraw'],
      parameters: { topic },
      session: 'needed',
      run: (elector, input, options) => elector.withdraw(input.topic, options),
    }),
    onElector({
      verb: 'anoint',
      summary: 'make a candidate the leader; false if it is none',
      routes: ['POST /{topic}/anoint'],
      parameters: nomination,
      body: 'node',
      returns: schema.boolean,
      run: (elector, input, options) => elector.anoint(input.topic, input.node, options),
    }),
    onElector({
      verb: 'promote',
      summary: 'make a candidate the next in line; false if it is none',
      routes: ['POST /{topic}/promote'],
      parameters: nomination,
      body: 'node',
      returns: schema.boolean,
      run: (elector, input, options) => elector.promote(input.topic, input.node, options),
    }),
    onElector({
      verb: 'evict',
      summary: 'drop a candidate from every topic',
      routes: ['POST /evict'],
      parameters: { node: nomination.node },
      body: 'node',
      run: (elector, { node }, options) => elector.evict(node, options),
    }),
    onElector({
      verb: 'clear',
      summary: 'drop every candidate and topic',
      routes: ['DELETE /'],
      run: (elector, _, options) => elector.destroy(options),
    }),
  ],
};
