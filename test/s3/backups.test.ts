import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import {
  CreateBucketCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  ListObjectsV2Command,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import type { BackupTask } from '../../backup/backup-task.js';
import { runTask } from '../../backup/run-task.js';
import { StoredBackups } from '../../backup/stored-backups.js';
import { S3Store } from '../../backup/stores/s3-store.js';
import { connectCore } from '../../client/connect.js';
import { bytesCodec } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { s3Credentials, startS3Server } from '../support/s3-server.js';
import {
  expectFormat2Samples,
  readSamples,
  writeFormat2Samples,
  writeSamples,
} from '../support/sample-data.js';
import { slowLink } from '../support/slow-link.js';
import { atomixScript, sharedCluster, startCluster, type TestCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const source = sharedCluster(cleanup, { replicas: 1, partitions: 2 });
const Bucket = 'backups';
const key = 'the key that encrypts these backups';
const signal = new AbortController().signal;
// With these, the SDK looks for credentials in no file of the user's and at no metadata service.
const environment = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_ACCESS_KEY_ID: s3Credentials.accessKeyId,
  AWS_SECRET_ACCESS_KEY: s3Credentials.secretAccessKey,
};
let s3: Awaited<ReturnType<typeof startS3Server>>;
let withKey: string;

beforeAll(async () => {
  Object.assign(process.env, environment);
  s3 = await startS3Server(cleanup);
  withKey = keyFlag(`${key}\n`);
  await writeSamples(source.atomix);
  await writeFormat2Samples(source.atomix, '');
  // Random bytes do not compress, so each upload has two parts.
  const noise = await source.atomix.map('noise', { codec: bytesCodec });
  for (let count = 0; count < 100; count++) await noise.put(String(count), randomBytes(100_000));
});

function keyFlag(text: string) {
  const file = join(cleanup.folder(), 'key');
  writeFileSync(file, text);
  return `--key-file=${file}`;
}

function start(line: string, { cluster = source.cluster, env = {} } = {}) {
  const words = [atomixScript, ...line.split(' '), '--address', cluster.nodes[0]!.peerAddress];
  return launch(process.execPath, words, { env: { ...environment, AWS_ENDPOINT_URL: s3.endpoint, ...env } });
}

async function run(...given: Parameters<typeof start>) {
  const result = await start(...given).ended;
  for (const secret of [key, s3Credentials.accessKeyId, s3Credentials.secretAccessKey])
    expect(result.stdout + result.stderr).not.toContain(secret);
  return result;
}

const printed = (text: string) => ({ code: 0, stdout: expect.stringContaining(text) });
const refused = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });

async function objectsIn(Prefix: string, bucket = Bucket) {
  const { Contents = [] } = await s3.client.send(new ListObjectsV2Command({ Bucket: bucket, Prefix }));
  return Contents.map(({ Key }) => Key!);
}

async function uploads(bucket = Bucket) {
  const { Uploads = [] } = await s3.client.send(new ListMultipartUploadsCommand({ Bucket: bucket }));
  return Uploads.map(({ Key }) => Key);
}

async function read(Key: string) {
  return Buffer.from(
    await (await s3.client.send(new GetObjectCommand({ Bucket, Key }))).Body!.transformToByteArray(),
  );
}

const write = (Key: string, Body: Buffer | string) =>
  s3.client.send(new PutObjectCommand({ Bucket, Key, Body }));

/** Runs what a backup pod runs. `onStep` may throw, which cuts the task short. */
function runInPod(
  cluster: TestCluster,
  prefix: string,
  task: object,
  onStep: (step: string) => void = () => {},
) {
  return runTask({ store: {}, ...task } as BackupTask, {
    backups: new StoredBackups(new S3Store({ bucket: Bucket, prefix, endpoint: s3.endpoint, signal })),
    options: { timeoutMs: 60_000, signal, onProgress: onStep },
    withCluster: async (work) => {
      const core = await connectCore({ address: cluster.nodes[0]!.peerAddress, createsNothing: true });
      return work(core).finally(() => core.close());
    },
  });
}

test('encrypted backups are verified and listed, and the latest restores every kind of primitive', async () => {
  const counter = await source.atomix.counter('round');
  for (const round of [1, 2]) {
    await counter.set(round);
    expect(await run(`backup s3://backups/main/ ${withKey}`)).toMatchObject(
      printed('Verified: every primitive'),
    );
  }
  const names = await objectsIn('main/');
  expect(names.map((name) => name.replace(/^main\/[^.]+/, ''))).toEqual(
    [1, 2].flatMap(() => ['.backup.gz.age', '.backup.gz.age.verified.json']),
  );
  expect((await read(names[0]!)).toString('latin1', 0, 21)).toBe('age-encryption.org/v1');
  expect((await run('restore s3://backups/main/ --list')).stdout.match(/\.age .* yes$/gm)).toHaveLength(2);

  const cluster = await startCluster(cleanup, { replicas: 1, partitions: 3 });
  expect(await run(`restore s3://backups/main/ ${withKey}`, { cluster })).toMatchObject(printed('Restored'));
  const atomix = await cluster.connect();
  expect([await (await atomix.counter('round')).get(), await (await atomix.map('noise')).size()]).toEqual([
    2, 100,
  ]);
  expect(await readSamples(atomix)).toMatchObject({ value: 'text', multiset: 3, flow: { priority: 100 } });
  await expectFormat2Samples(atomix, '');
  await atomix.close();
  await cluster.nodes[0]!.kill();
});

test('wrong credentials, a missing bucket and a store that is down each name their cause', async () => {
  const backup = 'backup s3://backups/main/';
  const before = await objectsIn('');
  for (const env of [{ AWS_SECRET_ACCESS_KEY: 'wrong' }, { AWS_ACCESS_KEY_ID: 'wrong' }])
    expect(await run(backup, { env })).toMatchObject(refused('refused the credentials'));
  expect(await run(backup, { env: { AWS_ACCESS_KEY_ID: '' } })).toMatchObject(
    refused('no credentials were found'),
  );
  expect(await run('backup s3://missing/')).toMatchObject(refused('the bucket does not exist'));
  const closed = `--s3-endpoint=http://127.0.0.1:${s3.port + 50}`;
  expect(await run(`${backup} ${closed}`)).toMatchObject(refused('cannot be reached (ECONNREFUSED)'));
  const inUrl = `backup s3://${s3Credentials.accessKeyId}:${s3Credentials.secretAccessKey}@backups/`;
  expect(await run(inUrl)).toMatchObject(refused('Give credentials in AWS_ACCESS_KEY_ID'));
  expect(await objectsIn('')).toEqual(before);
});

test("a custom CA and a pod's identity reach the store", async () => {
  const list = `backup s3://backups/empty/ --list --s3-endpoint=${s3.tlsEndpoint}`;
  expect(await run(list)).toMatchObject(refused('certificate is not trusted'));
  // EKS Pod Identity hands out credentials in this way.
  const agent = createServer((_, response) => {
    const { accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey } = s3Credentials;
    response.end(
      JSON.stringify({ AccessKeyId, SecretAccessKey, Token: '', Expiration: '2999-01-01T00:00:00Z' }),
    );
  });
  await once(agent.listen(0, '127.0.0.1'), 'listening');
  cleanup.add(() => agent.close());
  const AWS_CONTAINER_CREDENTIALS_FULL_URI = `http://127.0.0.1:${(agent.address() as AddressInfo).port}/`;
  const env = { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '', AWS_CONTAINER_CREDENTIALS_FULL_URI };
  expect(await run(`${list} --s3-ca-file=${s3.caFile}`, { env })).toMatchObject(printed('has no backups'));
});

test('a wrong key and a damaged object are refused before the cluster is touched', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const restore = (line: string) => run(`restore s3://backups/damaged/${line}`, { cluster });
  const name = 'damaged/one.backup.gz.age';
  expect(await run(`backup s3://backups/${name} ${withKey}`)).toMatchObject(printed('Verified'));
  expect(await run(`backup s3://backups/${name} ${withKey}`)).toMatchObject(refused('exists'));
  expect(await restore('')).toMatchObject(refused('is encrypted'));
  expect(await restore(` ${keyFlag('another key of enough length')}`)).toMatchObject(
    refused('the key does not open'),
  );
  expect(await restore(`none.backup ${withKey}`)).toMatchObject(refused('there is no such backup'));

  const whole = await read(name);
  const flipped = Buffer.from(whole);
  flipped[whole.length - 1_000]! ^= 1;
  for (const bytes of [flipped, whole.subarray(0, 9_000_000)]) {
    await write(name, bytes);
    expect(await restore(` ${withKey}`)).toMatchObject(refused('is damaged'));
  }
  await write(name, await read((await objectsIn('main/'))[0]!));
  expect(await restore(` ${withKey}`)).toMatchObject(refused('not the backup that was verified'));
  await write(`${name}.verified.json`, '{');
  expect(await restore(` ${withKey}`)).toMatchObject(refused('the latest backup is not known'));

  const atomix = await cluster.connect();
  expect(await (await atomix.map('noise')).size()).toBe(0);
  await atomix.close();
  await cluster.nodes[0]!.kill();
});

test('a full store refuses the backup, and keeps the earlier one', async () => {
  await s3.client.send(new CreateBucketCommand({ Bucket: 'small' }));
  expect(await run('backup s3://small/')).toMatchObject(printed('Verified'));
  const before = await objectsIn('', 'small');
  await s3.shell('s3.bucket.quota -name=small -op=set -sizeMB=1');
  await eventually(async () =>
    expect((await s3.shell('s3.bucket.quota.enforce -apply')).stdout).toMatch(/read only/),
  );
  expect(await run('backup s3://small/')).toMatchObject(refused('full'));
  expect([await objectsIn('', 'small'), await uploads('small')]).toEqual([before, []]);
  expect(await run('restore s3://small/ --check')).toMatchObject(printed('Verified'));
});

test('an upload to a store that is too slow fails, and leaves no parts', async () => {
  const { address } = await slowLink(cleanup, s3.port, 100_000);
  const store = new S3Store({
    bucket: Bucket,
    prefix: 'slow/',
    endpoint: `http://${address}`,
    requestTimeoutMs: 3_000,
    signal,
  });
  await expect(store.write('one.backup', Readable.from([randomBytes(2_000_000)]))).rejects.toThrow(
    'too slow',
  );
  expect([await objectsIn('slow/'), await uploads()]).toEqual([[], []]);
});

test('an upload that is stopped leaves nothing, and the next attempt removes what a killed one left', async () => {
  const { address } = await slowLink(cleanup, s3.port, 100_000);
  const cutShort = async (how: NodeJS.Signals) => {
    const { child, ended } = start(`backup s3://backups/cut/job-0.backup.gz --s3-endpoint=http://${address}`);
    await eventually(async () => expect(await uploads()).toHaveLength(1));
    child.kill(how);
    expect((await ended).code).not.toBe(0);
    return [await objectsIn('cut/'), await uploads()];
  };
  expect(await cutShort('SIGTERM')).toEqual([[], []]);
  expect(await cutShort('SIGKILL')).toEqual([[], ['cut/job-0.backup.gz']]);

  const take = { kind: 'take', prefix: 'job-', resource: 'job' };
  const report = await runInPod(source.cluster, 'cut/', take);
  expect(await uploads()).toEqual([]);
  // A pod that was killed just before it could report has a successor that takes no second backup.
  expect(await runInPod(source.cluster, 'cut/', take)).toEqual(report);
  await runInPod(source.cluster, 'cut/', { kind: 'cleanup', prefix: 'job-' });
  expect(await objectsIn('cut/')).toHaveLength(2);
  await write('cut/other.backup', 'not ours');
  await runInPod(source.cluster, 'cut/', { kind: 'remove', prefix: 'job-' });
  expect(await objectsIn('cut/')).toEqual(['cut/other.backup']);
});

test('a cluster that starts from a backup serves nobody until all is in, and loads it once', async () => {
  const take = async (resource: string) => {
    await (await source.atomix.value('taken-by')).set(resource);
    return runInPod(source.cluster, 'start/', { kind: 'take', prefix: `${resource}-`, resource });
  };
  const cluster = await startCluster(cleanup, { replicas: 1, partitions: 2, bootstrap: {} });
  const bootstrap = (onStep?: (step: string) => void) =>
    runInPod(cluster, 'start/', { kind: 'bootstrap' }, onStep);
  const atomix = await cluster.connect({ timeoutMs: 1_000 });
  const expectRefusal = () => expect(atomix.counter('early')).rejects.toThrow(/restor/);
  await expectRefusal();
  await expect(bootstrap()).rejects.toThrow('has no verified backup');

  const first = await take('first');
  let steps = 0;
  const killMidway = (step: string) => {
    if (step === 'loading' && ++steps > 20) throw new Error('killed');
  };
  await expect(bootstrap(killMidway)).rejects.toThrow('killed');
  await take('second');
  await cluster.nodes[0]!.kill();
  await cluster.heal();
  await expectRefusal();

  expect(await bootstrap()).toEqual(first);
  const value = await (await cluster.connect()).value('taken-by');
  expect((await value.get())?.value).toBe('first');
  await value.set('a client');
  expect([await bootstrap(), (await value.get())?.value]).toEqual([undefined, 'a client']);
});
