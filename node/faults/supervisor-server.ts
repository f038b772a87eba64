import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import type { Logger } from '../../base/logger.js';
import { type FaultsServer, FaultsService } from '../../protocol/messages.js';
import type { NodePorts } from '../../protocol/node-addresses.js';
import { LocalDisk } from '../storage/local-disk.js';
import { acceptGrpc, createGrpcServer, shutDown } from '../transport/grpc-server.js';
import { listen } from '../transport/listener.js';
import type { LiveTls } from '../transport/live-tls.js';
import { allowAll, allowRoles, guardedCall } from '../transport/roles.js';
import { KernelInjector } from './kernel-injector.js';
import { StressWorkers } from './stress.js';
import { SupervisedNode, type SupervisedNodeOptions } from './supervised-node.js';
import { Supervisor } from './supervisor.js';

export interface SuperviseOptions {
  /** The command line that starts the node. */
  readonly command: SupervisedNodeOptions['command'];
  readonly dataDir: string;
  readonly listenHost: string;
  readonly ports: NodePorts;
  readonly tls: LiveTls | undefined;
  readonly kernelSocket: string | undefined;
  /** Called when the node starts listening, or when a fault prevents the node from starting. */
  readonly onStarted: () => void;
  readonly logger: Logger;
}

/**
 * Runs a node as a child process, and serves the fault API. The API has its own port in the supervisor, because a
 * paused node could not answer. Resolves with 0 when `signal` fires. If the node exits by itself, resolves with the
 * node's exit code, so that a real crash looks the same as without a supervisor.
 */
export async function supervise(options: SuperviseOptions, signal: AbortSignal): Promise<number> {
  const { command, dataDir, listenHost, ports, tls, kernelSocket, onStarted, logger } = options;
  const exit = new AbortController();
  const supervisor = new Supervisor({
    disk: new LocalDisk(dataDir),
    node: new SupervisedNode({ command, onListening: onStarted, onExit: (code) => exit.abort(code) }),
    stress: new StressWorkers(dataDir, logger),
    kernel: kernelSocket === undefined ? null : new KernelInjector(kernelSocket, ports.peer),
    logger,
  });
  const server = createGrpcServer();
  const implementation: FaultsServer = {
    change: guardedCall(tls ? allowRoles(['admin', 'peer']) : allowAll, async (change, call) => {
      await started;
      return supervisor.change(change, () => call.cancelled);
    }),
  };
  server.addService(FaultsService, implementation);

  await mkdir(dataDir, { recursive: true });
  const listening = listen(listenHost, ports.faults, acceptGrpc(server, tls));
  const started = listening.then(() => supervisor.start());
  if ((await started).isHeldBack) onStarted();
  const end = AbortSignal.any([signal, exit.signal]);
  if (!end.aborted) await once(end, 'abort');
  await Promise.all([supervisor.stop(), shutDown(server)]);
  const stopListening = await listening;
  stopListening();
  return exit.signal.aborted ? Number(exit.signal.reason) : 0;
}
