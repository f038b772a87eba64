// How a node's container is made.
import { dirname } from 'node:path';
import { standardPorts } from '../../protocol/ports.js';
import { secretMountPath } from '../../protocol/secrets.js';
import { secretFolder } from './container-secrets.js';
import type { NodeSpec } from './driver.js';
import type { HostPorts } from './free-ports.js';
import { localHost, nodeArguments } from './processes.js';

export const labels = {
  cluster: 'atomix.io/test-cluster',
  record: 'atomix.io/test-node',
  subnet: 'atomix.io/subnet',
  gateway: 'atomix.io/gateway',
} as const;

const dataPath = '/var/lib/atomix';
const kernelSocket = '/tmp/kernel.sock';
const inspectorPort = 9_229;
/** The kernel injector stays root, for NET_ADMIN. The node becomes the user whose files it writes. */
const script = `user=$1 group=$2; shift 2
atomix kernel-injector --socket=${kernelSocket} &
exec setpriv --reuid="$user" --regid="$group" --clear-groups atomix "$@"`;

/** A container's label, from which its node is known again. */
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

export function createArguments(
  record: ContainerRecord,
  { engine, peers }: { engine: string; peers: readonly string[] },
): string[] {
  const { cluster, spec, ip, path, ports } = record;
  const name = `${cluster}-${spec.id}`;
  const published = (['client', 'peer', 'rest', 'faults'] as const).map((port) => [
    ports[port],
    standardPorts[port],
  ]);
  if (ports.profiler !== null) published.push([ports.profiler, inspectorPort]);
  // Podman maps a container's root to whoever runs it.
  const owner = engine.endsWith('podman') ? [0, 0] : [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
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
    ...['-c', script, 'sh', ...owner.map(String)],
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
