// Builds the `docker create` arguments for a node's container, and writes the certificates that the container mounts.
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { localHost, nodeArguments } from '../../local/processes.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { type Role, secretKeys, secretMountPath } from '../../protocol/secrets.js';
import type { NodeSpec } from './driver.js';
import type { HostPorts } from './free-ports.js';

export const labels = {
  cluster: 'atomix.io/test-cluster',
  record: 'atomix.io/test-node',
  subnet: 'atomix.io/subnet',
  gateway: 'atomix.io/gateway',
} as const;

const dataPath = '/var/lib/atomix';
const kernelSocket = '/tmp/kernel.sock';
/** Where the inspector of Node.js listens inside a container. The other files call it the profiler port. */
const inspectorPort = 9_229;
/**
 * The container's entry point. The kernel injector stays root, because it needs NET_ADMIN. The node switches to the
 * host's user, so that this user owns the files in the data folder.
 */
const entrypointScript = `user=$1 group=$2; shift 2
atomix kernel-injector --socket=${kernelSocket} &
exec setpriv --reuid="$user" --regid="$group" --clear-groups atomix "$@"`;

/** The description of a node that is stored in its container's label, so that a later process can find the node. */
export interface ContainerRecord {
  readonly cluster: string;
  readonly spec: NodeSpec;
  readonly ip: string;
  readonly path: string;
  readonly ports: HostPorts;
}

export function imageOf(version: string): string {
  return `${process.env.ATOMIX_IMAGE || 'localhost/atomix-ts'}:${version}`;
}

export function createArguments(record: ContainerRecord, engine: string, peers: readonly string[]): string[] {
  const { cluster, spec, ip, path, ports } = record;
  const name = `${cluster}-${spec.id}`;
  const portNames = ['client', 'peer', 'rest', 'faults'] as const;
  const published = portNames.map((port) => [ports[port], standardPorts[port]]);
  if (ports.profiler !== null) published.push([ports.profiler, inspectorPort]);
  // Podman maps the container's root to the host user who runs Podman, so there the node can stay root.
  const userAndGroup = engine.endsWith('podman')
    ? [0, 0]
    : [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
  return [
    'create',
    `--name=${name}`,
    `--label=${labels.cluster}=${cluster}`,
    `--label=${labels.record}=${JSON.stringify(record)}`,
    `--network=${cluster}`,
    `--ip=${ip}`,
    ...published.map(([outside, inside]) => `--publish=${localHost}:${outside}:${inside}`),
    `--volume=${path}:${dataPath}:z`,
    `--volume=${secretFolder(dirname(path), 'peer')}:${secretMountPath}:ro,z`,
    `--workdir=${dataPath}`,
    '--cap-add=NET_ADMIN',
    '--user=0:0',
    '--pull=never',
    '--log-opt=max-size=16m',
    ...(spec.cpuSet === undefined ? [] : [`--cpuset-cpus=${spec.cpuSet}`]),
    ...(spec.memoryLimit === undefined ? [] : [`--memory=${spec.memoryLimit}`]),
    '--entrypoint=sh',
    imageOf(spec.version),
    ...['-c', entrypointScript, 'sh', ...userAndGroup.map(String)],
    ...nodeArguments({ name, dataDir: dataPath, ports: standardPorts }),
    '--listen-host=::',
    `--advertise-host=${ip}`,
    `--secret-dir=${secretMountPath}`,
    '--client-auth=None',
    '--chaos',
    `--kernel-socket=${kernelSocket}`,
    `--log-level=${spec.logLevel}`,
    ...peers.map((peer) => `--peer=${peer}:${standardPorts.peer}`),
    ...(ports.profiler === null ? [] : [`--profiler-port=${inspectorPort}`]),
  ];
}

const serverName = 'atomix-test';

export function secretFolder(clusterFolder: string, role: Role): string {
  return join(clusterFolder, 'secrets', role);
}

/**
 * Writes the cluster's peer and admin certificates, unless they exist. A node needs certificates to listen beyond
 * loopback. All nodes share one certificate, so the CA's key is not needed again and is not kept.
 */
export async function ensureSecrets(clusterFolder: string): Promise<void> {
  if (existsSync(join(secretFolder(clusterFolder, 'admin'), secretKeys.serverName))) return;
  const { createAuthority, issueCertificate } = await import('../../admin/certificates.js');
  const authority = await createAuthority('atomix-test-ca');
  for (const role of ['peer', 'admin'] as const) {
    const hosts = role === 'peer' ? [serverName] : [];
    const { cert, key } = await issueCertificate(authority, role, { hosts });
    const folder = secretFolder(clusterFolder, role);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    for (const [file, text] of Object.entries({ ca: authority.cert, cert, key, serverName })) {
      await writeFile(join(folder, secretKeys[file as keyof typeof secretKeys]), text, { mode: 0o600 });
    }
  }
}
