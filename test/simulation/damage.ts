// Harm to the files of a machine whose power has been cut.
import { partitionFolder } from '../../node/storage/data-folder.js';
import type { Manifest } from '../../node/storage/manifest.js';
import type { Random } from '../support/random.js';
import type { Volume } from './volume.js';

function readManifest(volume: Volume, partition: number) {
  const folder = partitionFolder(partition);
  const bytes = volume.read(`${folder}/manifest`)!;
  return { folder, bytes: bytes.length, ...(JSON.parse(bytes.toString().split('\n')[2]!) as Manifest) };
}

/** Flips a bit in bytes that the manifest vouches for, which the node must notice. */
export function damageSealedBytes(volume: Volume, partition: number, random: Random) {
  const { folder, bytes, segments, snapshot } = readManifest(volume, partition);
  const files = [
    { name: 'manifest', bytes },
    ...(snapshot ? [snapshot] : []),
    ...segments.map(({ name, syncedBytes }) => ({ name, bytes: syncedBytes })),
  ];
  const file = random.pick(files.filter((candidate) => candidate.bytes > 0));
  volume.flipBit(`${folder}/${file.name}`, random.int(0, file.bytes - 1));
}

/** Spoils the end of the log, where damage can look like a torn write. False if all of the log is sealed. */
export function damageUnsealedBytes(volume: Volume, partition: number, random: Random) {
  const { folder, segments } = readManifest(volume, partition);
  const last = segments.at(-1);
  const path = `${folder}/${last?.name}`;
  const length = volume.read(path)?.length ?? 0;
  if (last === undefined || length <= last.syncedBytes) return false;
  const offset = random.int(
    random.chance(0.5) ? last.syncedBytes : Math.max(last.syncedBytes, length - 100),
    length - 1,
  );
  volume.flipBit(path, offset);
  const rest = random.pick(['keep', 'zero', 'cut'] as const);
  if (rest !== 'keep') volume.erase(path, offset + 1, rest);
  return true;
}
