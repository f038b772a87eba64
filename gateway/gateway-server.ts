import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server, type ServerWritableStream, status } from '@grpc/grpc-js';
import { noop } from '../base/clock.js';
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
/** How long the last responses then get to reach their callers. */
const flushMs = 5_000;
/** The Go SDK reopens a stream at once after UNAVAILABLE, so a quick refusal would make it spin. */
const streamRefusalDelayMs = 1_000;
const stopping = new AtomixError('Unavailable', 'the gateway is stopping.');

/** Serves Atomix's runtime API on one port, through one client of the cluster. */
export class GatewayServer {
  /** Resolves if the client can never serve another call, because another cluster has replaced its own. */
  readonly lostCluster: Promise<AtomixError>;
  private onLostCluster: (error: AtomixError) => void = noop;
  /** By the address and port of the application's end, which is how grpc-js names a call's peer. */
  private readonly connections = new Map<string, Connection>();
  private readonly openCalls = new Map<
    AbortController,
    { isOpenEnded: () => boolean; ended: Promise<void> }
  >();
  private isStopping = false;
  private closePort: () => void = noop;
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
    for (const [controller, { isOpenEnded }] of calls) if (isOpenEnded()) controller.abort();
    const deadline = setTimeout(() => calls.forEach(([controller]) => controller.abort()), drainMs);
    // A call that is still opening its primitive does not notice that it is aborted, so the wait has a limit too.
    const allEnded = Promise.all(calls.map(([, { ended }]) => ended));
    await Promise.race([allEnded, sleep(drainMs + 1_000, null, { ref: false })]);
    clearTimeout(deadline);
    await shutDown(this.server, flushMs);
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
    const controller = new AbortController();
    // grpc-js also reports a call as cancelled after it has ended. That report is ignored, because an abort would cost
    // each call the making of an error.
    call.once('cancelled', () => this.openCalls.has(controller) && controller.abort());
    const ended = this.serve(method, call, controller.signal).then(async (failure) => {
      if (method.isStream && failure?.code === status.UNAVAILABLE) await sleep(streamRefusalDelayMs);
      this.openCalls.delete(controller);
      if (failure) call.emit('error', failure);
      else call.end();
    });
    this.openCalls.set(controller, { isOpenEnded: () => method.isOpenEnded?.(call.request) ?? false, ended });
  }

  /** Returns null if the call has succeeded. */
  private async serve(method: Method, call: GrpcCall, signal: AbortSignal): Promise<FailureStatus | null> {
    const connection = this.connections.get(call.getPeer());
    // A call has no connection only if its socket has just closed, and then nobody reads the status.
    if (this.isStopping || connection === undefined) return statusOf(stopping);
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
      // A plain listing may be sent again from its start, which is better than a part that looks like the whole.
      const isInterrupted = stream.hasBegun && method.isOpenEnded?.(call.request);
      const failure = isInterrupted ? interruptedStatusOf(error) : statusOf(error);
      // The SDKs hide why a stream has ended, so the log is the only place where that shows.
      if (failure.code === status.INTERNAL || (method.isStream && !signal.aborted))
        this.options.logger.warn({ method: method.path, err: error }, 'a call has failed');
      return failure;
    }
  }
}
