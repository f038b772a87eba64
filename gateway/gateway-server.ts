import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server, type ServerWritableStream, status } from '@grpc/grpc-js';
import type { Logger } from '../base/logger.js';
import type { ClientCore } from '../client/client-core.js';
import { acceptGrpc, shutDown } from '../node/transport/grpc-server.js';
import { listen } from '../node/transport/listener.js';
import { AtomixError, hasCode } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { asBuffer } from '../protocol/wire/binary-reader.js';
import { Connection } from './connection.js';
import type { Method } from './primitive-service.js';
import { servedMethods, unservedMethods } from './services/methods.js';
import { type FailureStatus, interruptedStatusOf, statusOf } from './statuses.js';

export interface GatewayOptions {
  readonly host: string;
  readonly port: number;
  /** How long a connection that has closed keeps its locks and candidacies. */
  readonly disconnectGraceMs: number;
  readonly logger: Logger;
}

/** On the wire, a unary call is a stream of one response. So both kinds of call are served as streams. */
type GrpcCall = ServerWritableStream<Buffer, Uint8Array>;

/** How long the calls that are under way get to finish when the gateway stops. A pod gets 30 s by default. */
const drainMs = 10_000;
const stopping = new AtomixError('Unavailable', 'the gateway is stopping.');

/** Serves Atomix's runtime API on one port, through one client of the cluster. */
export class GatewayServer {
  /** Resolves if the client can never serve another call, because another cluster has replaced its own. */
  readonly lostCluster: Promise<AtomixError>;
  private onLostCluster: (error: AtomixError) => void = () => undefined;
  /** By the address and port of the application's end, which is how grpc-js names a call's peer. */
  private readonly connections = new Map<string, Connection>();
  private readonly openCalls = new Map<AbortController, { method: Method; ended: Promise<void> }>();
  private isStopping = false;
  private closePort: () => void = () => undefined;
  private readonly server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_concurrent_streams': limits.gatewayConnectionCalls,
  });
  private readonly core: ClientCore;
  private readonly options: GatewayOptions;

  private constructor(core: ClientCore, options: GatewayOptions) {
    this.core = core;
    this.options = options;
    this.lostCluster = new Promise((resolve) => (this.onLostCluster = resolve));
    for (const method of [...servedMethods, ...unservedMethods]) {
      const onCall = (call: GrpcCall): void => this.onCall(method, call);
      this.server.register(method.path, onCall, asBuffer, asBuffer, 'serverStream');
    }
  }

  static async start(core: ClientCore, options: GatewayOptions): Promise<GatewayServer> {
    const gateway = new GatewayServer(core, options);
    const accept = acceptGrpc(gateway.server, undefined);
    gateway.closePort = await listen(options.host, options.port, (socket) => {
      if (gateway.addConnection(socket)) accept(socket);
      else socket.destroy();
    });
    return gateway;
  }

  /**
   * Answers every open call before it closes the connections. An SDK sends a call again if its connection closes first,
   * which would apply a write twice.
   */
  async stop(): Promise<void> {
    this.isStopping = true;
    const calls = [...this.openCalls];
    for (const [controller, { method }] of calls) if (method.mayWaitForEver) controller.abort();
    const deadline = setTimeout(() => calls.forEach(([controller]) => controller.abort()), drainMs);
    // A call that is still opening its primitive does not notice that it is aborted, so the wait has a limit too.
    const allEnded = Promise.all(calls.map(([, { ended }]) => ended));
    await Promise.race([allEnded, sleep(drainMs + 1_000, null, { ref: false })]);
    clearTimeout(deadline);
    await shutDown(this.server);
    this.closePort();
  }

  /** Returns false if the gateway takes no further connection. */
  private addConnection(socket: Socket): boolean {
    if (this.isStopping) return false;
    if (this.connections.size >= limits.gatewayConnections) {
      const problem = `refused a connection, because a gateway takes ${limits.gatewayConnections}`;
      this.options.logger.warn({}, `${problem}. Share one client of the SDK in each process.`);
      return false;
    }
    const peer = `${socket.remoteAddress}:${socket.remotePort}`;
    const connection = new Connection(this.core);
    this.connections.set(peer, connection);
    socket.once('close', () => {
      if (this.connections.get(peer) === connection) this.connections.delete(peer);
      setTimeout(() => void connection.closeAll(), this.options.disconnectGraceMs).unref();
    });
    return true;
  }

  private onCall(method: Method, call: GrpcCall): void {
    const connection = this.connections.get(call.getPeer());
    // A call has no connection only if its socket has just closed, and then nobody reads the status.
    if (this.isStopping || connection === undefined) return void call.emit('error', statusOf(stopping));
    const controller = new AbortController();
    // grpc-js also reports a call as cancelled after it has ended. Aborting is slow, so that report is ignored.
    call.once('cancelled', () => this.openCalls.has(controller) && controller.abort());
    const ended = this.serve(method, { call, connection, signal: controller.signal }).then((failure) => {
      this.openCalls.delete(controller);
      if (failure) call.emit('error', failure);
      else call.end();
    });
    this.openCalls.set(controller, { method, ended });
  }

  /** Returns null if the call has succeeded. */
  private async serve(
    method: Method,
    { call, connection, signal }: { call: GrpcCall; connection: Connection; signal: AbortSignal },
  ): Promise<FailureStatus | null> {
    const stream = { hasBegun: false };
    const send = async (response: Uint8Array): Promise<void> => {
      stream.hasBegun = true;
      if (call.write(response)) return;
      await once(call, 'drain', { signal }).catch(() => Promise.reject(stopping));
    };
    try {
      const response = await method.serve({ request: call.request, connection, signal, send });
      if (response !== null) call.write(response);
      return null;
    } catch (caught) {
      const error = hasCode(caught, 'Aborted') ? stopping : caught;
      if (hasCode(error, 'Closed') && !this.isStopping) this.onLostCluster(error);
      const failure = stream.hasBegun ? interruptedStatusOf(error) : statusOf(error);
      // The SDKs hide why a stream has ended, so the log is the only place where that shows.
      if (failure.code === status.INTERNAL || (stream.hasBegun && !signal.aborted))
        this.options.logger.warn({ method: method.path, err: error }, 'a call has failed');
      return failure;
    }
  }
}
