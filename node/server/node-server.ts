import { X509Certificate } from 'node:crypto';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { joinAddress } from '../../base/addresses.js';
import { systemClock } from '../../base/clock.js';
import type { DetailedLogger } from '../../base/logger.js';
import { serveMonitoring } from '../../base/monitoring-server.js';
import type { Envelope } from '../../protocol/messages.js';
import type { NodePorts } from '../../protocol/node-addresses.js';
import { AtomixNode } from '../cluster/atomix-node.js';
import type { Injectors } from '../faults/supervision.js';
import { defaultTuning } from '../partition/tuning.js';
import { serveRest } from '../rest/rest-server.js';
import { lockFolder } from '../storage/folder-lock.js';
import { LocalDisk } from '../storage/local-disk.js';
import { addAdminService } from '../transport/admin-service.js';
import { addClientService } from '../transport/client-service.js';
import { acceptGrpc, addStandardServices, createGrpcServer, shutDown } from '../transport/grpc-server.js';
import { listen } from '../transport/listener.js';
import type { LiveTls } from '../transport/live-tls.js';
import { PeerLinks } from '../transport/peer-links.js';
import { acceptPeers } from '../transport/peer-service.js';
import { ReplyBudget } from '../transport/reply-budget.js';
import { allowAll, allowRoles } from '../transport/roles.js';
import { traceMessage, withDebugLog } from './detailed-log.js';
import { tuneGarbageCollector } from './garbage-collector.js';
import { NodeMetrics } from './node-metrics.js';

const healthIntervalMs = 500;

export interface NodeServerOptions {
  readonly name: string;
  readonly dataDir: string;
  readonly listenHost: string;
  readonly advertisedHost: string;
  readonly ports: NodePorts;
  readonly extraPeerAddresses: readonly string[];
  readonly peerTls: LiveTls | undefined;
  readonly clientTls: LiveTls | undefined;
  /** The memory from which the storage quota is computed. Default: the memory available to the process. */
  readonly memoryBytes: number | undefined;
  /** How long the node goes on serving after it is told to stop, and has stopped being ready. */
  readonly stopDelayMs: number;
  /** Set only when chaos is enabled. */
  readonly injectors: Injectors | undefined;
  readonly logger: DetailedLogger;
}

type Stop = () => Promise<void>;

/** Starts a node with a real disk, real sockets and the system clock. Returns a function that stops it gracefully. */
export async function startNodeServer(options: NodeServerOptions): Promise<Stop> {
  const cleanups: (() => void | Promise<void>)[] = [];
  const cleanUp = async (): Promise<void> => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  };
  try {
    const { node, stopRest } = await start(options, (cleanup) => cleanups.push(cleanup));
    // The order matters. REST needs the node to close its session, and the node needs sockets to transfer leadership.
    return async () => {
      await stopRest();
      await node.stop();
      await cleanUp();
    };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

async function start(
  options: NodeServerOptions,
  onStop: (cleanup: () => void | Promise<void>) => void,
): Promise<{ node: AtomixNode; stopRest: Stop }> {
  const { name, dataDir, listenHost, advertisedHost, ports, peerTls, clientTls, injectors, logger } = options;
  const injector = injectors?.transport;
  onStop(await lockFolder(dataDir));
  const onBytes = tuneGarbageCollector();

  // The monitoring server starts first, because loading a large state takes longer than a probe would wait.
  let serving: AtomixNode | null = null;
  const metrics = new NodeMetrics(() => serving, peerTls);
  let isStopping = false;
  const isReady = (): boolean => !isStopping && (serving?.member?.isReady ?? false);
  const { registry } = metrics;
  onStop(await serveMonitoring({ host: listenHost, port: ports.metrics, registry, isReady }));

  const network = new PeerLinks({
    tls: peerTls,
    injector,
    logger,
    onDropped: () => metrics.onDropped(),
    onUnreachable: (nodeId) => serving?.member?.reportUnreachable(nodeId),
  });
  onStop(() => network.close());
  const localDisk = new LocalDisk(dataDir);
  const node = await AtomixNode.start({
    name,
    peerAddress: joinAddress(advertisedHost, ports.peer),
    clientAddress: joinAddress(advertisedHost, ports.client),
    extraPeerAddresses: options.extraPeerAddresses,
    disk: injectors?.disk.wrap(localDisk) ?? localDisk,
    network,
    clock: systemClock,
    tuning: defaultTuning,
    quotaBytes: quotaBytesOf(options.memoryBytes),
    logger,
    observer: metrics,
  });
  onStop(() => node.stop());
  injectors?.disk.enable();

  const [adminServer, clientServer] = [createGrpcServer(), createGrpcServer()];
  const listeners: (() => void)[] = [];
  onStop(async () => {
    await Promise.all([shutDown(adminServer), shutDown(clientServer)]);
    for (const close of listeners) close();
  });
  const adminGuard = peerTls ? allowRoles(['admin', 'peer']) : allowAll;
  const observer = withDebugLog(metrics, logger);
  const replies = new ReplyBudget();
  addAdminService(adminServer, node, adminGuard);
  // Admin requests such as backup and restore are part of the client protocol, but only this server accepts them.
  addClientService(adminServer, node, { observer, replies, onBytes, adminGuard });
  addClientService(clientServer, node, {
    observer,
    replies,
    onBytes,
    hasClientCertificates: clientTls !== undefined,
  });
  const setHealth = addStandardServices(clientServer);
  const healthTimer = setInterval(() => setHealth(isReady()), healthIntervalMs);
  onStop(() => clearInterval(healthTimer));
  const onEnvelope = (envelope: Envelope): void => {
    traceMessage(logger, envelope);
    node.receive(envelope);
  };
  const peers = { tls: peerTls, injector, onEnvelope, onBytes, onDamaged: (): void => metrics.onDamaged() };
  listeners.push(await listen(listenHost, ports.peer, acceptPeers(peers, acceptGrpc(adminServer, peerTls))));
  listeners.push(await listen(listenHost, ports.client, acceptGrpc(clientServer, clientTls)));
  const restListener = { listenHost, advertisedHost, port: ports.rest, tls: clientTls };
  const isCertifiedHost = (host: string): boolean =>
    peerTls !== undefined &&
    new X509Certificate(peerTls().cert).checkHost(host, { subject: 'never' }) !== undefined;
  const { stopDelayMs } = options;
  const closeRest = await serveRest({ ...restListener, isCertifiedHost, stopDelayMs, node, replies, logger });
  const stopRest = (): Promise<void> => {
    isStopping = true;
    return closeRest();
  };

  serving = node;
  logger.info({ id: node.status().id, ports, tls: peerTls !== undefined }, 'listening');
  return { node, stopRest };
}

const MiB = 1024 * 1024;
/** Memory set aside for the runtime, the in-memory Raft logs and events, and the requests in flight. */
const reservedBytes = 256 * MiB;
/** A node that receives a snapshot has its data in memory twice, and the allocator wastes a little of each copy. */
const quotaShare = 5 / 12;
const quotaBytesMin = 16 * MiB;

/** Returns how many bytes a node may store. */
function quotaBytesOf(memoryBytes: number | undefined): number {
  const availableBytes = memoryBytes ?? Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const byMemory = Math.max(quotaBytesMin, (availableBytes - reservedBytes) * quotaShare);
  // Some state, such as election topics, stays on the heap. The operator gives the heap half of the memory.
  return Math.round(Math.min(byMemory, 2 * getHeapStatistics().heap_size_limit * quotaShare));
}
