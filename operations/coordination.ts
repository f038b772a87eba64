import type { CallOptions } from '../client/options.js';
import type { AtomicLock, LockGrant } from '../client/primitives/atomic-lock.js';
import { invalid } from '../protocol/checks.js';
import { defineCreate, type OperationGroup, operationsOnHandle } from './operation.js';
import { duration, integer, optional, text } from './parameters.js';
import * as schema from './schema.js';

const onLock = operationsOnHandle((atomix, name, options) => atomix.lock(name, options));

const lockKey = optional(text('one key of the lock, such as an order id'));

function acquire(
  lock: AtomicLock,
  { wait, key, permits }: { wait?: number; key?: string; permits?: number },
  options: CallOptions,
): Promise<LockGrant | null> {
  if (key !== undefined) {
    const keyOptions = { ...options, permits };
    return wait === undefined ? lock.lockKey(key, keyOptions) : lock.tryLockKey(key, wait, keyOptions);
  }
  if (permits !== undefined) throw invalid('permits are for a key. Give a key too.');
  return wait === undefined ? lock.lock(options) : lock.tryLock(wait, options);
}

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
        key: lockKey,
        permits: optional(integer('how many may hold the key at once (default: 1)')),
      },
      returns: schema.integer,
      session: 'optional',
      holdsUntilStopped: true,
      run: async (lock, input, options, { onHold }) => {
        const grant = await acquire(lock, input, options);
        if (grant) onHold(grant.signal);
        return grant?.token;
      },
    }),
    onLock({
      verb: 'unlock',
      summary: 'let go of the lock',
      routes: ['DELETE /', 'DELETE /lock'],
      parameters: { key: lockKey },
      session: 'optional',
      run: (lock, { key }, options) =>
        key === undefined ? lock.unlock(options) : lock.unlockKey(key, options),
    }),
    onLock({
      verb: 'holders',
      summary: 'count the holders of a key',
      routes: ['GET /holders'],
      parameters: { key: text('the key') },
      returns: schema.integer,
      ifMissing: () => 0,
      run: (lock, { key }, options) => lock.holderCount(key, options),
    }),
    onLock({
      verb: 'token',
      summary: "read the holder's fencing token; nothing if the lock is free",
      routes: ['GET /'],
      returns: schema.integer,
      ifMissing: () => null,
      run: (lock, _, options) => lock.token(options),
    }),
    onLock({
      verb: 'break',
      summary: 'take the lock and every key from whoever holds them',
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
      ifMissing: () => [],
      run: async (elector, _, options) => [...(await elector.getLeaderships(options)).values()],
    }),
    onElector({
      verb: 'get',
      summary: "read a topic's leader and candidates",
      routes: ['GET /{topic}'],
      parameters: { topic },
      returns: leadership,
      ifMissing: (input) => ({ topic: input.topic, leader: null, candidates: [] }),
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
