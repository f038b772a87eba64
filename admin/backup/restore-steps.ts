import type { ClientCore } from '../../client/client-core.js';
import { expectCase } from '../../client/expect-case.js';
import type { CallOptions } from '../../client/options.js';
import { AtomixError } from '../../protocol/errors.js';
import type { RestoreProgress, RestoreStep } from '../../protocol/messages.js';

/** The restore id for steps that apply to whichever restore is in progress. */
const anyId = 'any';

export async function takeStep(
  core: ClientCore,
  { partition, ...value }: RestoreStep & { partition: number },
  options: CallOptions,
): Promise<RestoreProgress> {
  return expectCase(await core.ask(partition, { $case: 'restore', value }, options), 'restore');
}

export function lookAtAll(core: ClientCore, options: CallOptions): Promise<RestoreProgress[]> {
  return atAll(core, 'look', options);
}

/** Deletes what an unfinished restore has loaded. Returns false if no restore was in progress. */
export async function abortRestore(core: ClientCore, options: CallOptions): Promise<boolean> {
  const found = await lookAtAll(core, options);
  if (found.some(({ isSealed, isAbandoned }) => isSealed && !isAbandoned))
    throw new AtomixError(
      'Conflict',
      'the whole backup is in. Run `atomix restore` with its file once more, to finish.',
    );
  // Mark every partition before emptying any, so that an interrupted abort cannot be taken for an interrupted restore.
  await atAll(core, 'abandon', options);
  await atAll(core, 'cancel', options);
  return found.some(({ restoreId }) => restoreId !== '');
}

function atAll(
  core: ClientCore,
  $case: 'look' | 'abandon' | 'cancel',
  options: CallOptions,
): Promise<RestoreProgress[]> {
  const partitions = [...Array(core.partitionCount).keys()];
  return Promise.all(
    partitions.map((partition) =>
      takeStep(core, { partition, restoreId: anyId, step: { $case, value: {} } }, options),
    ),
  );
}
