// SeaweedFS is a real S3 server, and checks the signature of each request.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { eventually } from './eventually.js';
import { root } from './test-cluster.js';

export const s3Credentials = { accessKeyId: 'test-access-key-id', secretAccessKey: 'test-secret-access-key' };

export const s3Identities = JSON.stringify({
  identities: [
    {
      name: 'backups',
      credentials: [{ accessKey: s3Credentials.accessKeyId, secretKey: s3Credentials.secretAccessKey }],
      actions: ['Admin', 'Read', 'Write', 'List'],
    },
  ],
});

/** Without these flags, the server would report its use to its makers, open more ports and take 10 s to stop. */
export const weedFlags = [
  '-s3',
  '-master.telemetry=false',
  '-s3.port.iceberg=0',
  '-volume.preStopSeconds=0',
  '-volume.max=100',
  '-master.volumeSizeLimitMB=256',
];

/** Installs SeaweedFS from conda-forge once, and returns the path of its program. */
export function installWeed() {
  const folder = join(root, '.build/tools/seaweedfs');
  const path = join(folder, 'bin/weed');
  if (!existsSync(path))
    execFileSync('micromamba', ['create', '-q', '-y', '-p', folder, '-c', 'conda-forge', 'seaweedfs=4.18']);
  return path;
}

/** Starts a server on loopback that has the bucket "backups". It also serves TLS, with a certificate of its own. */
export async function startS3Server(cleanup: Cleanup) {
  const [folder, basePort] = [cleanup.folder(), await cleanup.ports()];
  const [configFile, keyFile, caFile] = ['s3.json', 'tls.key', 'tls.crt'].map((name) => join(folder, name));
  writeFileSync(configFile!, s3Identities);
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=s3 -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', keyFile!, '-out', caFile!], { stdio: 'ignore' });
  const ports = ['s3', 'master', 'volume', 'filer'].flatMap((part, index) => [
    `-${part}.port=${basePort + 2 * index}`,
    `-${part}.port.grpc=${basePort + 2 * index + 1}`,
  ]);
  const tls = [`-s3.port.https=${basePort + 10}`, `-s3.key.file=${keyFile}`, `-s3.cert.file=${caFile}`];
  const flags = [
    '-ip=127.0.0.1',
    `-dir=${folder}`,
    `-s3.config=${configFile}`,
    ...weedFlags,
    ...ports,
    ...tls,
  ];
  const server = launch(installWeed(), ['server', ...flags], { cwd: folder });
  cleanup.add(() => server.child.kill('SIGKILL') && server.ended);

  const endpoint = `http://127.0.0.1:${basePort}`;
  const client = new S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: s3Credentials,
    forcePathStyle: true,
  });
  cleanup.add(() => client.destroy());
  await eventually(() => client.send(new CreateBucketCommand({ Bucket: 'backups' })));
  await eventually(() =>
    client.send(new PutObjectCommand({ Bucket: 'backups', Key: 'ready', Body: 'x'.repeat(9_999) })),
  );
  return {
    client,
    endpoint,
    port: basePort,
    tlsEndpoint: `https://127.0.0.1:${basePort + 10}`,
    caFile: caFile!,
    /** Runs commands of the server's own shell. */
    shell: (input: string) =>
      launch(installWeed(), ['shell', `-master=127.0.0.1:${basePort + 2}.${basePort + 3}`], { input }).ended,
  };
}
