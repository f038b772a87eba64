import type { Cleanup } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { installWeed, s3Credentials, s3Identities, weedFlags } from '../support/s3-server.js';
import { engine, kubectl, Namespace, operatorImage, patiently } from './kubectl.js';

export const backupKey = 'the key that encrypts these backups';

export function secret(name: string, stringData: Record<string, string>) {
  return { apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData };
}

export const backupSecrets = [
  secret('s3-credentials', {
    AWS_ACCESS_KEY_ID: s3Credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: s3Credentials.secretAccessKey,
  }),
  secret('backup-key', { key: backupKey }),
];

/** Runs SeaweedFS in a namespace of its own, with the bucket "backups". The program comes from the host's disk. */
export async function startS3Pod(cleanup: Cleanup) {
  const space = new Namespace();
  await kubectl(['create', 'namespace', space.name]);
  cleanup.add(() => kubectl(['delete', 'namespace', space.name, '--timeout=4m']));
  await engine('cp', installWeed(), 'atomix-control-plane:/opt/weed');
  const container = {
    name: 's3',
    image: await operatorImage(),
    command: [
      '/weed',
      'server',
      '-ip=127.0.0.1',
      '-ip.bind=0.0.0.0',
      '-dir=/data',
      '-s3.config=/config/s3.json',
      ...weedFlags,
    ],
    readinessProbe: { tcpSocket: { port: 8333 }, periodSeconds: 1 },
    volumeMounts: ['weed', 'data', 'config'].map((name) => ({ name, mountPath: `/${name}` })),
  };
  const spec = {
    nodeSelector: { 'kubernetes.io/hostname': 'atomix-control-plane' },
    terminationGracePeriodSeconds: 0,
    // The server would take the variable S3_PORT, which Kubernetes sets for the Service, as its flag -s3.port.
    enableServiceLinks: false,
    containers: [container],
    volumes: [
      { name: 'weed', hostPath: { path: '/opt/weed' } },
      { name: 'data', emptyDir: {} },
      { name: 'config', secret: { secretName: 's3' } },
    ],
  };
  const metadata = { name: 's3', labels: { app: 's3' } };
  const pod = { apiVersion: 'v1', kind: 'Pod', metadata, spec };
  await eventually(() => space.apply(secret('s3', { 's3.json': s3Identities }), pod), patiently);
  await space.run('expose pod s3 --port=8333');
  await space.run('wait --for=condition=Ready pod/s3 --timeout=4m');
  const shell = (line: string) =>
    kubectl(['-n', space.name, 'exec', '-i', 's3', '--', '/weed', 'shell'], line);
  await shell('s3.bucket.create -name=backups');

  const endpoint = `http://s3.${space.name}:8333`;
  const filesIn = async (folder: string) => {
    const source = `fetch('http://127.0.0.1:8888/buckets/backups/${folder}/', { headers: { accept: 'application/json' } })
      .then((page) => page.text()).then(console.log)`;
    const { Entries } = JSON.parse((await space.run('exec s3 -- node -e', source)) || '{}') as {
      Entries?: { FullPath: string }[];
    };
    return (Entries ?? []).map(({ FullPath }) => FullPath.split('/').at(-1)!);
  };
  return {
    endpoint,
    filesIn,
    uploads: () => filesIn('.uploads'),
    store: (prefix: string) => ({
      s3: { bucket: 'backups', prefix, endpoint, credentialsSecretName: 's3-credentials' },
      encryptionKeySecretName: 'backup-key',
    }),
  };
}
