// The format of a backup file, in order: a line that names the format, the records (each after its 4-byte length), a
// length of zero, and the SHA-256 of everything before it.
import { createHash, type Hash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import { invalid } from '../../protocol/checks.js';
import type { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { BackupRecord, protocolVersion } from '../../protocol/messages.js';

export type BackupItem = NonNullable<BackupRecord['record']>;

const formatName = 'atomix backup ';
const lengthBytes = 4;
const checksumBytes = 32;

/** A backup's format is the version of the protocol that its pages need. */
function firstLineOf(format: number): Buffer {
  return Buffer.from(`${formatName}${format}\n`);
}

const firstLineBytes = firstLineOf(1).length;

export class BackupWriter {
  bytes = 0;
  private hash: Hash = createHash('sha256');
  private readonly file: FileHandle;

  private constructor(file: FileHandle) {
    this.file = file;
  }

  static async start(file: FileHandle, format: number): Promise<BackupWriter> {
    const writer = new BackupWriter(file);
    await writer.append(firstLineOf(format));
    return writer;
  }

  add(record: BackupItem): Promise<void> {
    const body = BackupRecord.encode({ record }).finish();
    const length = Buffer.alloc(lengthBytes);
    length.writeUInt32LE(body.length);
    return this.append(Buffer.concat([length, body]));
  }

  /**
   * Returns a function that discards everything added after this call, so that a failed copy can start again. Discarded
   * bytes stay in the file until they are overwritten, or until `finish` cuts them off.
   */
  savepoint(): () => void {
    const [bytes, hash] = [this.bytes, this.hash.copy()];
    return () => void ([this.bytes, this.hash] = [bytes, hash.copy()]);
  }

  async finish(): Promise<void> {
    await this.append(Buffer.alloc(lengthBytes));
    await this.append(this.hash.copy().digest());
    await this.file.truncate(this.bytes);
    await this.file.sync();
  }

  private async append(bytes: Buffer): Promise<void> {
    for (let offset = 0; offset < bytes.length;) {
      offset += (await this.file.write(bytes, offset, bytes.length - offset, this.bytes + offset))
        .bytesWritten;
    }
    this.hash.update(bytes);
    this.bytes += bytes.length;
  }
}

/** Reads a backup file. Damage may be detected only at the end, so read the whole file once before acting on it. */
export class BackupReader {
  /** The file's SHA-256 in hexadecimal. It is set once the whole file has been read. */
  checksum = '';
  format = 1;
  bytes = 0;
  private readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  async *items(): AsyncGenerator<BackupItem, void> {
    const file = await open(this.path);
    const hash = createHash('sha256');
    this.bytes = 0;
    const readBytes = async (count: number): Promise<Buffer> => {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(count), 0, count, this.bytes);
      if (bytesRead < count) throw this.damagedError('it is cut short');
      this.bytes += count;
      hash.update(buffer);
      return buffer;
    };
    try {
      const { size } = await file.stat();
      this.checkFormat(await readBytes(Math.min(size, firstLineBytes)));
      for (let length; (length = (await readBytes(lengthBytes)).readUInt32LE()) > 0;) {
        if (length > limits.requestBytes) throw this.damagedError('a record has an impossible length');
        yield this.decode(await readBytes(length));
      }
      const expected = hash.copy().digest();
      if (!expected.equals(await readBytes(checksumBytes)) || this.bytes < size)
        throw this.damagedError('its checksum is wrong');
      this.checksum = expected.toString('hex');
    } finally {
      await file.close();
    }
  }

  private checkFormat(line: Buffer): void {
    for (this.format = 1; this.format <= protocolVersion; this.format++) {
      if (line.equals(firstLineOf(this.format))) return;
    }
    const isLater = line.length === firstLineBytes && line.toString('latin1').startsWith(formatName);
    throw invalid(
      isLater
        ? `${this.path} is in a later format. Use the release that wrote it.`
        : `${this.path} is not a backup. Give a file from \`atomix backup\`, unpacked if it is compressed.`,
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
    return invalid(`${this.path} is damaged: ${how}. Use another copy.`);
  }
}
