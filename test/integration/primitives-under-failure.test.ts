import { once } from 'node:events';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

test('through a killed leader each call applies once, holders keep their place, and listeners miss nothing', async () => {
  const cluster = await startCluster(cleanup);
  const atomix = await cluster.connect({ sessionTimeoutMs: 60_000 });
  const [counter, value, set, multiset, multimap, queue, elector] = await Promise.all([
    atomix.counter('counter'),
    atomix.value<number>('value'),
    atomix.set<number>('set'),
    atomix.multiset<string>('multiset'),
    atomix.multimap<string, number>('multimap'),
    atomix.workQueue<number>('queue'),
    atomix.leaderElector('elector'),
  ]);
  const [kept, turns] = [await atomix.lock('kept'), await atomix.lock('turns')];
  const holds = [await kept.lock(), await elector.lead('kept', 'a')];
  const [heard, processed]: [unknown[], number[]] = [[], []];
  await multimap.listen(({ newValue }) => heard.push(newValue));
  await queue.registerTaskProcessor((item) => processed.push(item), 4);
  await elector.run('anointed', 'a');

  const rounds = [...Array(60).keys()];
  for (const round of rounds) {
    const leader = round % 20 === 10 ? await cluster.leader() : null;
    const results = Promise.all([
      counter.increment(),
      value.compareAndSet(round === 0 ? null : round, round + 1),
      set.add(round),
      multiset.add('a', 1),
      multimap.put('a', round),
      queue.addOne(round),
      elector.anoint('anointed', 'a'),
      turns.lock().then(async (grant) => (await grant.unlock(), grant.token)),
    ]);
    if (leader) await new Promise(setImmediate).then(() => leader.kill());
    expect(await results).toEqual([round + 1, true, true, round, true, undefined, true, round + 1]);
    if (leader) await cluster.heal();
  }
  await eventually(() => expect({ heard, processed }).toEqual({ heard: rounds, processed: rounds }));
  expect((await elector.getLeadership('anointed')).leader).toMatchObject({ term: 61 });
  expect(holds.map(({ signal }) => signal.aborted)).toEqual([false, false]);
});

test("a killed client's acknowledged writes stay, each once, through a restart of every node", async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const writer = await cluster.client(`
    const [counter, value, set, multiset, multimap] = await Promise.all(['counter', 'value', 'set', 'multiset', 'multimap'].map((kind) => atomix[kind](kind)));
    void (async () => {
      for (let round = 1; ; round++) {
        await Promise.all([counter.increment(), value.set(round), set.add(round), multiset.add('a'), multimap.put('a', round)]);
        console.log('round', round);
      }
    })()`);
  await writer.says('round 30\n');
  writer.child.kill('SIGKILL');
  const acknowledged = (await writer.ended).stdout.match(/round/g)!.length;
  await cluster.nodes[0]!.kill();
  await cluster.heal();

  const atomix = await cluster.connect();
  const counts = await Promise.all([
    (await atomix.counter('counter')).get(),
    (await atomix.value('value')).get().then((found) => found!.version),
    (await atomix.set('set')).size(),
    (await atomix.multiset('multiset')).size(),
    (await atomix.multimap('multimap')).size(),
  ]);
  expect([acknowledged, acknowledged + 1]).toEqual(expect.arrayContaining(counts));
});

test('a holder that is cut off reports the loss before another is granted its place', async () => {
  const cluster = await startCluster(cleanup);
  await cluster.settleLeader();
  const [leader, follower] = cluster.nodes;
  const cutOff = await cluster.connect({
    address: follower!.clientAddress,
    discoverNodes: false,
    sessionTimeoutMs: 3_000,
  });
  const rival = await cluster.connect({ address: leader!.clientAddress });
  const holds = [
    await (await cutOff.lock('lock')).lock(),
    await (await cutOff.leaderElector('elector')).lead('t', 'a'),
  ];
  const wins = [(await rival.lock('lock')).lock(), (await rival.leaderElector('elector')).lead('t', 'b')];
  const losses = holds.map(({ signal }) => once(signal, 'abort').then(() => 'lost'));
  follower!.signal('SIGSTOP');
  const firsts = await Promise.all(wins.map((win, index) => Promise.race([win, losses[index]])));
  expect(firsts).toEqual(['lost', 'lost']);
  expect(await Promise.all(wins)).toMatchObject([{ token: 2 }, { term: 2 }]);
});
