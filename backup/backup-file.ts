// The format of a backup file, in order: a line that names the format, the records (each after its 4-byte length), a
// length of zero, and the SHA-256 of everything before it.
import { createHash } from 'node:crypto';
import { ByteReader } from '../base/byte-reader.js';
import { invalid } from '../protocol/checks.js';
import type { AtomixError } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { BackupRecord, protocolVersion } from '../protocol/messages.js';

export type BackupItem = NonNullable<BackupRecord['record']>;

const formatName = 'atomix backup ';
const lengthBytes = 4;
const checksumBytes = 32;

/** `format` is the protocol version that a cluster must support to restore the backup without dropping data. */
function firstLineOf(format: number): Buffer {
  return Buffer.from(`${formatName}${format}\n`);
}

const firstLineBytes = firstLineOf(1).length;

/** Where the bytes of a backup come from. They can be read more than once. */
export interface BackupSource {
  /** The path or URL, for messages. */
  readonly location: string;
  read(): AsyncIterable<Uint8Array>;
}

export function damagedError(location: string, how: string): AtomixError {
  return invalid(`${location} is damaged: ${how}. Use another copy.`);
}

export async function* encodeBackup(
  format: number,
  items: AsyncIterable<BackupItem>,
): AsyncGenerator<Buffer, void> {
  const hash = createHash('sha256');
  const hashed = (bytes: Buffer): Buffer => {
    hash.update(bytes);
    return bytes;
  };
  yield hashed(firstLineOf(format));
  for await (const record of items) {
    const body = BackupRecord.encode({ record }).finish();
    const length = Buffer.alloc(lengthBytes);
    length.writeUInt32LE(body.length);
    yield hashed(Buffer.concat([length, body]));
  }
  yield hashed(Buffer.alloc(lengthBytes));
  yield hash.digest();
}

/** Reads a backup. Damage may be detected only at the end, so read the whole backup once before acting on it. */
export class BackupReader {
  /** The backup's SHA-256 in hexadecimal. It is set once the whole backup has been read. */
  checksum = '';
  format = 1;
  bytes = 0;
  private readonly source: BackupSource;

  constructor(source: BackupSource) {
    this.source = source;
  }

  async *items(): AsyncGenerator<BackupItem, void> {
    const input = new ByteReader(this.source.read());
    const hash = createHash('sha256');
    const readUpTo = async (count: number): Promise<Buffer> => {
      const bytes = await input.read(count);
      this.bytes += bytes.length;
      hash.update(bytes);
      return bytes;
    };
    const readExactly = async (count: number): Promise<Buffer> => {
      const bytes = await readUpTo(count);
      if (bytes.length < count) throw this.damagedError('it is cut short');
      return bytes;
    };
    try {
      this.checkFormat(await readUpTo(firstLineBytes));
      for (let length; (length = (await readExactly(lengthBytes)).readUInt32LE()) > 0;) {
        if (length > limits.requestBytes) throw this.damagedError('a record has an impossible length');
        yield this.decode(await readExactly(length));
      }
      const expected = hash.copy().digest();
      if (!expected.equals(await readExactly(checksumBytes)) || (await input.read(1)).length > 0)
        throw this.damagedError('its checksum is wrong');
      this.checksum = expected.toString('hex');
    } finally {
      await input.close();
    }
  }

  private checkFormat(line: Buffer): void {
    for (this.format = 1; this.format <= protocolVersion; this.format++) {
      if (line.equals(firstLineOf(this.format))) return;
    }
    const isLater = line.length === firstLineBytes && line.toString('latin1').startsWith(formatName);
    throw invalid(
      isLater
        ? `${this.source.location} is in a later format. Use the release that wrote it.`
        : `${this.source.location} is not a backup. Give a file from \`atomix backup\`.`,
    );
  }

  private decode(bytes: Buffer): BackupItem {
    try {
      const { record } = BackupRecord.decode(bytes);
      if (record) return record;
    } catch {
      // Fall through to the error below.
    }
    throw this.damagedError('a record cannot be read');
  }

  private damagedError(how: string): AtomixError {
    return damagedError(this.source.location, how);
  }
}
