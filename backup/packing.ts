// Compresses a backup with gzip and encrypts it with age, so that the standard tools for both can unpack it.
import { pipeline, Readable, type Transform } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { constants, createGunzip, createGzip } from 'node:zlib';
import { Decrypter, Encrypter } from 'age-encryption';
import { ByteReader } from '../base/byte-reader.js';
import { messageOf } from '../base/errors.js';
import { invalid } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import { damagedError } from './backup-file.js';

type Bytes = AsyncIterable<Uint8Array>;

const gzipSignature = Buffer.from([0x1f, 0x8b]);
const ageSignature = Buffer.from('age-encryption.org/');
const chunkBytes = 64 * 1024;
const keyLengthMin = 16;
/** With this, scrypt takes 32 MiB. Its default of 256 MiB is meant for passwords, which are weaker than our keys. */
const scryptWorkFactor = 15;

/** Returns the key in a file's bytes, without the line end that an editor or a shell adds. `origin` names the file. */
export function parseKey(bytes: Uint8Array, origin: string): string {
  const key = new TextDecoder().decode(bytes).trim();
  if (key.length >= keyLengthMin && !/[\p{Cc}\uFFFD]/u.test(key)) return key;
  const rule = `must be one line of UTF-8 text with at least ${keyLengthMin} characters`;
  throw invalid(`the key in ${origin} ${rule}. Make one with \`openssl rand -base64 32\`.`);
}

export function extensionOf(key: string | undefined): string {
  return key === undefined ? '.backup.gz' : '.backup.gz.age';
}

export async function* pack(backup: Bytes, key: string | undefined): AsyncGenerator<Uint8Array, void> {
  const compressed = transform(backup, createGzip({ level: constants.Z_BEST_SPEED, chunkSize: chunkBytes }));
  if (key === undefined) return void (yield* compressed);
  const encrypter = new Encrypter();
  encrypter.setPassphrase(key);
  encrypter.setScryptWorkFactor(scryptWorkFactor);
  yield* await encrypter.encrypt(ReadableStream.from(compressed));
}

/** Undoes `pack`. A backup that was never packed passes through unchanged. */
export async function* unpack(
  stored: Bytes,
  { location, key }: { location: string; key: string | undefined },
): AsyncGenerator<Uint8Array, void> {
  // An error of the store says nothing about the backup, so it must not be reported as damage.
  let storeError: unknown;
  async function* watched(): AsyncGenerator<Uint8Array, void> {
    try {
      for await (const chunk of stored) yield chunk;
    } catch (error) {
      storeError = error;
      throw error;
    }
  }
  try {
    const outer = await peek(watched(), ageSignature);
    if (outer.hasSignature && key === undefined)
      throw invalid(`${location} is encrypted. Give the key with which it was taken.`);
    // Otherwise, anyone who can write to the store could pass off their own data as an authenticated backup.
    if (!outer.hasSignature && key !== undefined)
      throw invalid(`${location} is not encrypted, but a key was given. If you trust it, leave out the key.`);
    const inner = await peek(
      key === undefined ? outer.bytes : await decrypt(outer.bytes, key),
      gzipSignature,
    );
    yield* inner.hasSignature ? transform(inner.bytes, createGunzip({ chunkSize: chunkBytes })) : inner.bytes;
  } catch (error) {
    if (error === storeError || error instanceof AtomixError) throw error;
    if (messageOf(error).startsWith('no identity matched'))
      throw invalid(`the key does not open ${location}. Give the key with which it was taken.`);
    throw damagedError(location, `it cannot be unpacked (${messageOf(error)})`);
  }
}

function decrypt(encrypted: Bytes, key: string): Promise<Bytes> {
  const decrypter = new Decrypter();
  decrypter.addPassphrase(key);
  return decrypter.decrypt(ReadableStream.from(encrypted));
}

function transform(input: Bytes, stream: Transform): Bytes {
  // `pipeline` hands any error to the stream, whose reader then gets it.
  return pipeline(Readable.from(input, { objectMode: false }), stream, () => undefined);
}

/** Looks at the start of a stream, and returns a stream that still has all the bytes. */
async function peek(input: Bytes, signature: Buffer): Promise<{ hasSignature: boolean; bytes: Bytes }> {
  const reader = new ByteReader(input);
  const start = await reader.read(signature.length);
  async function* bytes(): AsyncGenerator<Uint8Array, void> {
    try {
      for (let chunk = start; chunk.length > 0; chunk = await reader.read(chunkBytes)) yield chunk;
    } finally {
      await reader.close();
    }
  }
  return { hasSignature: start.equals(signature), bytes: bytes() };
}
