import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  type CompletedPart,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
  S3Client,
  type S3ClientConfig,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { ByteReader } from '../../base/byte-reader.js';
import { formatDuration } from '../../base/duration.js';
import { limits } from '../../protocol/limits.js';
import type { BackupStore, StoredObject, UnfinishedWrite } from './backup-store.js';
import { s3ProblemOf } from './s3-problem.js';

const partBytes = 8 * 1024 * 1024;
/** A leader forgets a backup that has read nothing for a minute, so a slower part would be in vain. */
const defaultRequestTimeoutMs = 45_000;
/** A stopping pod has 30 s, and must still be able to say why it stopped. */
const abortTimeoutMs = 10_000;

export interface S3Options {
  readonly bucket: string;
  /** The folder in the bucket. It is empty, or ends with a slash. */
  readonly prefix: string;
  /** Default: Amazon S3. */
  readonly endpoint?: string;
  readonly region?: string;
  /** The PEM of the CAs to trust instead of the usual ones. */
  readonly ca?: string;
  /** Whether to put the bucket in a custom endpoint's host name, instead of in the path. */
  readonly virtualHosted?: boolean;
  readonly requestTimeoutMs?: number;
  readonly signal: AbortSignal;
}

/** Takes its credentials from where the AWS SDK looks: the environment, the shared files, and the pod's identity. */
export class S3Store implements BackupStore {
  private readonly client: S3Client;
  private readonly options: S3Options;

  constructor(options: S3Options) {
    const { endpoint, region = 'us-east-1', ca, virtualHosted } = options;
    // The SDK is pinned to a version that runs on Node.js 20, so its warning about later versions does not apply.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    this.options = options;
    this.client = new S3Client({
      endpoint,
      region,
      credentials: credentialsInEnvironment(),
      followRegionRedirects: true,
      forcePathStyle: endpoint !== undefined && !virtualHosted,
      // Many stores reject the checksums that the SDK would add. A backup has a checksum of its own.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { httpsAgent: { ca } },
    });
  }

  locationOf(name: string): string {
    return `s3://${this.options.bucket}/${this.options.prefix}${name}`;
  }

  async list(namePrefix: string): Promise<StoredObject[]> {
    const { bucket: Bucket, prefix } = this.options;
    const objects: StoredObject[] = [];
    let ContinuationToken: string | undefined;
    do {
      const input = { Bucket, Prefix: prefix + namePrefix, Delimiter: '/', ContinuationToken };
      const page = await this.request('list', '', (limit) =>
        this.client.send(new ListObjectsV2Command(input), limit),
      );
      for (const { Key = '', Size = 0 } of page.Contents ?? [])
        objects.push({ name: Key.slice(prefix.length), bytes: Size });
      if (objects.length > limits.backupStoreObjects) {
        const problem = `${this.locationOf('')} has more than ${limits.backupStoreObjects} objects`;
        throw new Error(`${problem}. Remove some, or give the backups a folder of their own.`);
      }
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    return objects;
  }

  /** Reads a part at a time, so that no connection has to stay open while the reader waits for the cluster. */
  async *read(name: string): AsyncGenerator<Uint8Array, void> {
    let IfMatch: string | undefined;
    for (let offset = 0, size = Infinity; offset < size; offset += partBytes) {
      const input = { ...this.objectOf(name), Range: `bytes=${offset}-${offset + partBytes - 1}`, IfMatch };
      yield await this.request('read', name, async (limit) => {
        const response = await this.client.send(new GetObjectCommand(input), limit).catch(nullIfEmpty);
        IfMatch = response?.ETag;
        // A store that ignores the range sends the whole object, and no Content-Range.
        size = Number(response?.ContentRange?.split('/')[1] ?? 0);
        return response?.Body?.transformToByteArray() ?? new Uint8Array();
      });
    }
  }

  async write(name: string, bytes: AsyncIterable<Uint8Array>): Promise<number> {
    const { UploadId } = await this.request('write', name, (limit) =>
      this.client.send(new CreateMultipartUploadCommand(this.objectOf(name)), limit),
    );
    const upload = { ...this.objectOf(name), UploadId };
    const reader = new ByteReader(bytes);
    const Parts: CompletedPart[] = [];
    let size = 0;
    try {
      for (let Body; (Body = await reader.read(partBytes)).length > 0; size += Body.length) {
        const PartNumber = Parts.length + 1;
        if (PartNumber > limits.backupUploadParts)
          throw new Error(`the backup is too large for S3, at over ${size} bytes. Write it to a volume.`);
        const command = new UploadPartCommand({ ...upload, PartNumber, Body });
        const { ETag } = await this.request('write', name, (limit) => this.client.send(command, limit));
        Parts.push({ PartNumber, ETag });
      }
      const command = new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } });
      await this.request('write', name, (limit) => this.client.send(command, limit));
      return size;
    } catch (error) {
      // This must run after Ctrl-C too. If it fails, a later backup discards the parts.
      const abortSignal = AbortSignal.timeout(abortTimeoutMs);
      await Promise.allSettled([
        this.client.send(new AbortMultipartUploadCommand(upload), { abortSignal }),
        reader.close(),
      ]);
      throw error;
    }
  }

  async remove(name: string): Promise<void> {
    await this.request('delete', name, (limit) =>
      this.client.send(new DeleteObjectCommand(this.objectOf(name)), limit),
    );
  }

  /** Returns the first 1,000. Each backup discards old ones, so there are never many. */
  async unfinishedWrites(): Promise<UnfinishedWrite[]> {
    const { bucket: Bucket, prefix } = this.options;
    // MinIO finds nothing for a prefix that is not a whole key, so the folder is picked out here.
    const { Uploads = [] } = await this.request('list the uploads of', '', (limit) =>
      this.client.send(new ListMultipartUploadsCommand({ Bucket }), limit),
    );
    return Uploads.flatMap(({ Key = '', UploadId, Initiated }) => {
      const name = Key.slice(prefix.length);
      if (!Key.startsWith(prefix) || name.includes('/')) return [];
      const command = new AbortMultipartUploadCommand({ Bucket, Key, UploadId });
      const discard = async (): Promise<void> => {
        await this.request('cancel the upload of', name, (limit) => this.client.send(command, limit));
      };
      return { name, startedAtMs: Initiated?.getTime() ?? Date.now(), discard };
    });
  }

  private objectOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.options.bucket, Key: this.options.prefix + name };
  }

  /** Runs one request, with the SDK's own retries, within a deadline. */
  private async request<Result>(
    verb: string,
    name: string,
    send: (limit: { abortSignal: AbortSignal }) => Promise<Result>,
  ): Promise<Result> {
    const { signal, requestTimeoutMs = defaultRequestTimeoutMs } = this.options;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), requestTimeoutMs);
    const abortSignal = AbortSignal.any([signal, deadline.signal]);
    // The SDK does not obey the signal while it looks for credentials.
    const aborted = new Promise<never>(
      (_, reject) => (abortSignal.onabort = (): void => reject(new Error('aborted'))),
    );
    try {
      signal.throwIfAborted();
      return await Promise.race([send({ abortSignal }), aborted]);
    } catch (cause) {
      signal.throwIfAborted();
      const problem = deadline.signal.aborted
        ? `the store took over ${formatDuration(requestTimeoutMs)} for one request. It is too slow, or cannot be reached.`
        : s3ProblemOf(cause);
      throw new Error(`cannot ${verb} ${this.locationOf(name)}: ${problem}`, { cause });
    } finally {
      clearTimeout(timer);
      abortSignal.onabort = null;
    }
  }
}

/** A Secret that was made with `echo` has a line end after each value, which the SDK would take as part of it. */
function credentialsInEnvironment(): S3ClientConfig['credentials'] {
  const [accessKeyId, secretAccessKey, sessionToken] = [
    'ACCESS_KEY_ID',
    'SECRET_ACCESS_KEY',
    'SESSION_TOKEN',
  ].map((name) => process.env[`AWS_${name}`]?.trim() || undefined);
  return accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined;
}

/** S3 refuses every range of an object that has no bytes. */
function nullIfEmpty(error: unknown): null {
  if (error instanceof Error && error.name === 'InvalidRange') return null;
  throw error;
}
