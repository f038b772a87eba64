import { ModelTestContext } from '../support/model-test-context.js';

test('a call that fails after its first step does not say that nothing happened', () => {
  const rig = new ModelTestContext('WorkQueue');
  return rig.run(async () => {
    const { atomix } = await rig.connect();
    const queue = await atomix.workQueue<number>('p');
    await queue.addMultiple(Array<number>(10_001).fill(1));
    const tasks = await queue.take(Infinity);
    const command = rig.driver.command.bind(rig.driver);
    rig.driver.command = (body) => {
      const answer = command(body);
      if (body?.$case === 'write') command({ $case: 'deletePrimitive', value: 1 });
      return answer;
    };
    const deleted = { code: 'PrimitiveDeleted' };
    await expect(queue.complete(tasks)).rejects.toMatchObject({ code: 'OutcomeUnknown', cause: deleted });
    await expect(queue.complete(tasks)).rejects.toMatchObject(deleted);
  });
});
