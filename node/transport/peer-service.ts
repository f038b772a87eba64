import type { Socket } from 'node:net';
import { createServer as createTlsServer, type TLSSocket } from 'node:tls';
import { FrameSplitter } from '../../base/frame-splitter.js';
import type { Envelope } from '../../protocol/messages.js';
import type { TransportInjector } from '../faults/transport-injector.js';
import type { Accept } from './listener.js';
import { type LiveTls, cachePerCertificate } from './live-tls.js';
import { decodeFrame, peerFraming, peerHello, peerAck } from './peer-frames.js';

const openWithinMs = 10_000;
/** Acks show the sender that its link works. Without them it reconnects, instead of waiting for TCP to recover. */
const ackEveryMs = 1_000;
/** Longer than the sender keeps an idle link open, so the sender normally closes first. */
const idleMsMax = 90_000;

export interface PeerServiceOptions {
  readonly tls: LiveTls | undefined;
  /** Injects network faults, if chaos is enabled. */
  readonly injector: TransportInjector | undefined;
  readonly onEnvelope: (envelope: Envelope) => void;
  /** Called with the size of everything that arrives. */
  readonly onBytes: (bytes: number) => void;
  /** Called for each frame that arrives corrupt. It does not mean that the node's disk is damaged. */
  readonly onDamaged: () => void;
}

/** Serves the connections that start with `peerHello`, and passes all other connections to `acceptOther`. */
export function acceptPeers(options: PeerServiceOptions, acceptOther: Accept): Accept {
  const acceptLink = options.tls
    ? acceptOverTls(options.tls, options)
    : (socket: Socket): void => serve(socket, options);
  return (socket) => {
    const deadline = setTimeout(() => socket.destroy(), openWithinMs).unref();
    const routeByProtocol = (): void => {
      // Every protocol that we serve opens with at least this many bytes.
      const opening = socket.read(peerHello.length) as Buffer | null;
      if (opening === null) return void socket.once('readable', routeByProtocol);
      clearTimeout(deadline);
      if (opening.equals(peerHello)) return acceptLink(socket);
      if (opening.length < peerHello.length) return void socket.destroy();
      socket.unshift(opening);
      acceptOther(socket);
    };
    socket.once('readable', routeByProtocol);
  };
}

function acceptOverTls(tls: LiveTls, options: PeerServiceOptions): Accept {
  const admit = (socket: TLSSocket): void => {
    socket.on('error', () => socket.destroy());
    // A certificate's organizational unit (OU) is its role.
    if (socket.getPeerCertificate().subject.OU === 'peer') return serve(socket, options);
    // The zero byte tells the sender that this is a refusal with a reason, and not an ack.
    socket.end('\0this needs a certificate of the role peer', () => socket.destroy());
  };
  const server = cachePerCertificate(tls, ({ ca, cert, key }) => {
    const strict = { requestCert: true, rejectUnauthorized: true, handshakeTimeout: openWithinMs };
    return createTlsServer({ ca, cert, key, ...strict }, admit).on('tlsClientError', (_, socket) =>
      socket.destroy(),
    );
  });
  return (socket) => void server().emit('connection', socket);
}

function serve(socket: Socket, { injector, onEnvelope, onBytes, onDamaged }: PeerServiceOptions): void {
  const receive = (frame: Buffer): void => {
    const envelope = decodeFrame(frame);
    if (envelope === null) return onDamaged();
    if (injector?.isCutFrom(envelope.fromAddress)) return;
    onEnvelope(envelope);
  };
  const onFrame = injector?.wrap(receive) ?? receive;
  const splitter = new FrameSplitter(peerFraming);
  let hasRead = true;
  let idleMs = 0;
  const ackOrCloseIfIdle = (): void => {
    idleMs = hasRead ? 0 : idleMs + ackEveryMs;
    if (hasRead && !socket.writableNeedDrain) socket.write(peerAck);
    if (idleMs >= idleMsMax) socket.destroy();
    hasRead = false;
  };
  const timer = setInterval(ackOrCloseIfIdle, ackEveryMs).unref();
  ackOrCloseIfIdle();
  socket.on('close', () => clearInterval(timer));
  socket.on('data', (chunk: Buffer) => {
    hasRead = true;
    onBytes(chunk.length);
    if (splitter.push(chunk, onFrame)) return;
    onDamaged();
    socket.destroy();
  });
  socket.resume();
}
