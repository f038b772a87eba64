import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:net';
import { localHost } from '../../local/processes.js';
import { invalid } from '../../protocol/checks.js';
import { localPorts, type NodePorts } from '../../protocol/node-addresses.js';

/** Each node gets a block of ten ports. The blocks lie below the ephemeral ports that outgoing connections use. */
const [firstBlock, blockCount, blockSize] = [11_000, 900, 10];
const firstProfilerPort = 10_001;
/** How long a block stays reserved. This must be longer than a node takes from its creation until it listens. */
const reserveMs = 120_000;

/** The ports that a node has on this host. */
export interface HostPorts extends NodePorts {
  readonly profiler: number | null;
}

/**
 * Finds a free block of ports for a node. The ports of the `existing` nodes are skipped, because the ports of a
 * stopped node would otherwise seem free.
 */
export async function findFreePorts(
  existing: readonly { ports: HostPorts }[],
  profile: boolean,
): Promise<HostPorts> {
  const taken = existing.map(({ ports }) => ports);
  const start = randomInt(blockCount);
  for (let offset = 0; offset < blockCount; offset++) {
    const base = firstBlock + blockSize * ((start + offset) % blockCount);
    const ports = localPorts(base, 0);
    if (taken.some(({ client }) => client === base)) continue;
    // Listening on the block's last port reserves the block against concurrent setups.
    const reservation = await listenIfFree(base + blockSize - 1);
    if (reservation === null) continue;
    setTimeout(() => reservation.close(), reserveMs).unref();
    const areFree = await Promise.all(Object.values<number>({ ...ports }).map(isFree));
    if (areFree.every(Boolean)) return { ...ports, profiler: profile ? await findProfilerPort(taken) : null };
  }
  throw new Error(`No ports are free from ${firstBlock} up. Tear some clusters down.`);
}

/** Returns the ports from a chosen client port up, or throws if any of them is taken. */
export async function usePorts(
  clientPort: number,
  existing: readonly { ports: HostPorts }[],
  profile: boolean,
): Promise<HostPorts> {
  const ports = localPorts(clientPort, 0);
  const taken = existing.map((node) => node.ports);
  for (const port of Object.values<number>({ ...ports })) {
    const isOfNode = taken.some((other) => Object.values({ ...other }).includes(port));
    if (isOfNode || !(await isFree(port))) throw invalid(`The port ${port} is in use. Choose another port.`);
  }
  return { ...ports, profiler: profile ? await findProfilerPort(taken) : null };
}

async function findProfilerPort(taken: readonly HostPorts[]): Promise<number> {
  for (let port = firstProfilerPort; port < firstBlock; port++) {
    if (!taken.some(({ profiler }) => profiler === port) && (await isFree(port))) return port;
  }
  throw new Error(`No profiler port is free from ${firstProfilerPort} up. Tear some clusters down.`);
}

async function isFree(port: number): Promise<boolean> {
  const server = await listenIfFree(port);
  if (server) await once(server.close(), 'close');
  return server !== null;
}

function listenIfFree(port: number): Promise<Server | null> {
  const server = createServer((socket) => socket.destroy()).unref();
  return once(server.listen(port, localHost), 'listening').then(
    () => server,
    () => null,
  );
}
