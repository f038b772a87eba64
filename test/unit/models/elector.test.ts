import type { Leader, LeadershipChange } from '../../../client/index.js';
import { modelTest, sorted } from '../../support/model-test-context.js';

interface Topic {
  term: number;
  leader: Leader | null;
  line: { nodeId: string; owner: object }[];
}

const topics = ['x', 'y', ''];
const nodes = ['a', 'b', 'c', 'd'];

modelTest('an elector', 'LeaderElector', async (rig) => {
  const { random } = rig;
  const open = async () => {
    const client = await rig.connect();
    return { ...client, elector: await client.atomix.leaderElector('p') };
  };
  const clients = [await open(), await open(), await open(), await open()];
  const observer = (await open()).elector;
  const model = new Map(topics.map((topic): [string, Topic] => [topic, { term: 0, leader: null, line: [] }]));
  const known = new Set<string>();
  const [expected, heard]: [object[], LeadershipChange[]] = [[], []];
  await observer.addChangeListener((change) => heard.push(change));

  const view = (topic: string) => ({
    topic,
    leader: model.get(topic)!.leader,
    candidates: model.get(topic)!.line.map(({ nodeId }) => nodeId),
  });
  const change = (topic: string, edit: (state: Topic) => void) => {
    const oldValue = view(topic);
    edit(model.get(topic)!);
    if (JSON.stringify(oldValue) !== JSON.stringify(view(topic)))
      expected.push({ oldValue, newValue: view(topic) });
  };
  const install = (state: Topic, nodeId: string | undefined) => {
    state.leader =
      nodeId === undefined ? null : { nodeId, term: ++state.term, termStartTime: rig.driver.wallMs };
  };
  const drop = (from: string[], goes: (candidate: Topic['line'][number]) => boolean) => {
    for (const topic of from) {
      change(topic, (state) => {
        state.line = state.line.filter((candidate) => !goes(candidate));
        if (!state.line.some(({ nodeId }) => nodeId === state.leader?.nodeId))
          install(state, state.line[0]?.nodeId);
      });
    }
  };
  const draw = () => ({
    client: random.pick(clients),
    topic: random.pick(topics),
    nodeId: random.pick(nodes),
  });
  const run = async ({ client, topic, nodeId } = draw()) => {
    known.add(topic);
    change(topic, (state) => {
      if (state.line.some((other) => other.nodeId === nodeId || other.owner === client)) return;
      state.line.push({ nodeId, owner: client });
      if (state.leader === null) install(state, nodeId);
    });
    expect(await client.elector.run(topic, nodeId)).toEqual(view(topic));
  };

  await rig.walk(
    [
      run,
      run,
      run,
      run,
      ({ client, topic } = draw()) => {
        drop([topic], ({ owner }) => owner === client);
        return client.elector.withdraw(topic);
      },
      async ({ client, topic, nodeId } = draw()) => {
        const isCandidate = view(topic).candidates.includes(nodeId);
        if (isCandidate) change(topic, (state) => install(state, nodeId));
        expect(await client.elector.anoint(topic, nodeId)).toBe(isCandidate);
      },
      async ({ client, topic, nodeId } = draw()) => {
        change(topic, (state) =>
          state.line.sort((a, b) => Number(b.nodeId === nodeId) - Number(a.nodeId === nodeId)),
        );
        expect(await client.elector.promote(topic, nodeId)).toBe(view(topic).candidates.includes(nodeId));
      },
      ({ client, nodeId } = draw()) => {
        drop(topics, (candidate) => candidate.nodeId === nodeId);
        return client.elector.evict(nodeId);
      },
      async ({ client } = draw()) => {
        drop(topics, ({ owner }) => owner === client);
        await random.pick<() => unknown>([
          client.die,
          () => client.elector.close(),
          () => client.atomix.close(),
        ])();
        clients[clients.indexOf(client)] = await open();
      },
      async () => {
        if (random.chance(0.8)) return;
        drop(topics, () => true);
        known.clear();
        await observer.destroy();
      },
    ],
    async ({ topic } = draw()) => {
      expect(await observer.getLeadership(topic)).toEqual(view(topic));
      expect(await observer.getLeaderships()).toEqual(new Map([...known].map((name) => [name, view(name)])));
      expect(sorted(heard.splice(0))).toEqual(sorted(expected.splice(0)));
    },
  );
});
