import { messageOf } from '../base/errors.js';
import { adaptBackupPieces } from '../node/partition/admission.js';
import { PrimitiveHasher } from '../node/partition/primitive-digests.js';
import { PrimitiveRegistry } from '../node/partition/primitive-registry.js';
import { FreezeScope } from '../node/store/ordered-store.js';
import type { BackupSummary, PrimitiveDigest, PrimitivePiece } from '../protocol/messages.js';
import { checkDeviceId, checkFlowCall } from '../protocol/primitives/flows.js';
import { type BackupItem, BackupReader, type BackupSource, damagedError } from './backup-file.js';
import type { OnProgress } from './take-backup.js';

export interface CheckedBackup {
  readonly source: BackupSource;
  readonly checksum: string;
  readonly format: number;
  readonly summary: BackupSummary;
  /** The kind of each primitive in the backup, by name. */
  readonly kinds: ReadonlyMap<string, string>;
}

/** Reads a backup to its end, and throws unless it is whole. */
export async function checkBackup(
  source: BackupSource,
  onProgress: OnProgress,
  onItem?: (item: BackupItem, format: number) => void,
): Promise<CheckedBackup> {
  const reader = new BackupReader(source);
  const kinds = new Map<string, string>();
  let summary: BackupSummary | undefined;
  for await (const item of reader.items()) {
    if (item.$case === 'piece') kinds.set(item.value.name, item.value.kind);
    if (item.$case === 'summary') summary = item.value;
    onItem?.(item, reader.format);
    onProgress('checking the backup', reader.bytes);
  }
  if (summary === undefined) throw damagedError(source.location, 'it has no summary');
  return { source, checksum: reader.checksum, format: reader.format, summary, kinds };
}

/**
 * Like `checkBackup`, and also loads every primitive and compares its digest with the one that the cluster gave. A
 * backup of format 1 has no digests, so it can be whole but never verified.
 */
export async function verifyBackup(
  source: BackupSource,
  onProgress: OnProgress,
): Promise<CheckedBackup & { isVerified: boolean }> {
  const verifier = new BackupVerifier();
  const checked = await checkBackup(source, onProgress, (item, format) => {
    try {
      if (format > 1) verifier.add(item);
    } catch (error) {
      throw damagedError(source.location, messageOf(error).replace(/\.$/, ''));
    }
  });
  return { ...checked, isVerified: checked.format > 1 };
}

/** Loads one page at a time, so that its memory does not grow with the backup. It throws at the first fault. */
export class BackupVerifier {
  /** The primitives whose digest is still to come. */
  private readonly hashers = new Map<string, PrimitiveHasher>();
  private primitiveCount = 0;
  private flowCount = 0;

  add({ $case, value }: BackupItem): void {
    switch ($case) {
      case 'piece': {
        const hasher = this.hashers.get(value.name) ?? new PrimitiveHasher(value);
        this.hashers.set(value.name, hasher);
        return hasher.add(reloadPage(value));
      }
      case 'digest':
        return this.compare(value);
      case 'flows':
        checkDeviceId(value.deviceId);
        for (const flow of value.flows) checkFlowCall({ operation: { $case: 'add', value: flow } });
        this.flowCount += value.flows.length;
        return;
      case 'summary':
        if (this.hashers.size > 0) throw new Error('a primitive has no digest');
        if (value.primitives !== this.primitiveCount || value.flows !== this.flowCount)
          throw new Error('it lacks some of the primitives or flows that its summary counts');
    }
  }

  private compare({ name, sha256 }: PrimitiveDigest): void {
    if (this.hashers.get(name)?.finish().sha256 !== sha256)
      throw new Error(`the digest of ${JSON.stringify(name)} differs from the one that the cluster gave`);
    this.hashers.delete(name);
    this.primitiveCount++;
  }
}

/** Loads a page into an empty primitive, and returns the page as that primitive writes it again. */
function reloadPage(piece: PrimitivePiece): Uint8Array {
  const primitives = new PrimitiveRegistry();
  // A leader makes this check on each piece of a restore.
  adaptBackupPieces([piece], primitives, piece.timeMs);
  const { machine } = primitives.add({ ...piece, id: 1, eventSequence: 0, declared: false });
  machine.restore(piece.page);
  // Some kinds write a page for each of their parts, even for the parts that are empty here.
  const pages = [...machine.freeze(new FreezeScope())];
  return pages.find((page) => Buffer.compare(page, piece.page) === 0) ?? Buffer.concat(pages);
}
