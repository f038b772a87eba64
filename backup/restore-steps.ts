import type { ClientCore } from '../client/client-core.js';
import { expectCase } from '../client/expect-case.js';
import type { CallOptions } from '../client/options.js';
import { AtomixError } from '../protocol/errors.js';
import type { RestoreProgress, RestoreStep } from '../protocol/messages.js';

/** The restore id for steps that apply to whichever restore is in progress. */
const anyRestoreId = 'any';

export async function sendRestoreStep(
  core: ClientCore,
  { partition, ...value }: RestoreStep & { partition: number },
  options: CallOptions,
): Promise<RestoreProgress> {
  return expectCase(await core.request(partition, { $case: 'restore', value }, options), 'restore');
}

export function readRestoreProgress(core: ClientCore, options: CallOptions): Promise<RestoreProgress[]> {
  return sendToAllPartitions(core, 'look', options);
}

/** Deletes what an unfinished restore has loaded. Returns false if no restore was in progress. */
export async function abortRestore(core: ClientCore, options: CallOptions): Promise<boolean> {
  const progresses = await readRestoreProgress(core, options);
  // A restore seals the partitions only after it has loaded the whole file, and from then on it must be finished.
  if (progresses.some(({ isSealed, isAbandoned }) => isSealed && !isAbandoned))
    throw new AtomixError(
      'Conflict',
      'the whole backup is in. Run `atomix restore` with its file once more, to finish.',
    );
  // `abandon` marks a partition's restore as given up, and `cancel` deletes what was loaded. Every partition is marked
  // before any is emptied, so that an interrupted abort cannot be taken for an interrupted restore.
  await sendToAllPartitions(core, 'abandon', options);
  await sendToAllPartitions(core, 'cancel', options);
  // A partition's `restoreId` is empty unless a restore is under way.
  return progresses.some(({ restoreId }) => restoreId !== '');
}

function sendToAllPartitions(
  core: ClientCore,
  $case: 'look' | 'abandon' | 'cancel',
  options: CallOptions,
): Promise<RestoreProgress[]> {
  const partitions = [...Array(core.partitionCount).keys()];
  return Promise.all(
    partitions.map((partition) =>
      sendRestoreStep(core, { partition, restoreId: anyRestoreId, step: { $case, value: {} } }, options),
    ),
  );
}
