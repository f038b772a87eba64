// Speaks the one gRPC call that the client needs, directly on node:http2. grpc-js hides its socket, so it can neither
// tell that a large reply is still arriving, nor free a connection whose other end never answers.
import { connect as connectHttp2, type IncomingHttpHeaders } from 'node:http2';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect as connectTls } from 'node:tls';
import { splitAddress } from '../../base/addresses.js';
import { messageOf, systemCodeOf } from '../../base/errors.js';
import { FrameSplitter, type Framing } from '../../base/frame-splitter.js';
import { PrimitivesService, progressHeader, Request, Response } from '../../protocol/messages.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';
import type { TlsOptions } from '../options.js';
import type { Dial, Stream, StreamHandlers } from './transport.js';

/** The HTTP/2 flow control window. The default of 64 KiB would throttle any connection that has latency. */
const windowBytes = 4 * 1024 * 1024;
/**
 * The memory limit of the HTTP/2 session. It is set high because Node.js counts unsent requests towards it, and the
 * client already has its own limits on those.
 */
const sessionMemoryMegabytes = 1_024;

/**
 * Each gRPC message has a header of five bytes: a compression flag, and then the length. This client asks for no
 * compression, so it gives a compressed message an infinite length, which makes the frame invalid.
 */
const grpcFraming: Framing = {
  headerBytes: 5,
  frameBytesMax: 8 * 1024 * 1024,
  bodyBytesAt: (bytes, offset) => (bytes[offset] === 0 ? bytes.readUInt32BE(offset + 1) : Infinity),
};

const requestHeaders = {
  ':method': 'POST',
  ':path': PrimitivesService.exchange.path,
  'content-type': 'application/grpc',
  te: 'trailers',
  [progressHeader]: 'true',
};

/** The errors that an HTTP/1 server causes, without and with TLS. */
const notHttp2Codes: readonly unknown[] = ['ERR_HTTP2_ERROR', 'ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL'];
const notGrpc =
  'it does not speak gRPC, so it is probably the REST port. Use the client port, which is the REST port minus 2';
const unimplementedStatus = '12';
const notNode = "it serves another gRPC API, so it is probably a gateway. Use a node's client port";

/** Returns a `Dial` that uses gRPC. It calls `tls` on each dial, so a new connection uses the current certificates. */
export function grpcDial(tls: () => TlsOptions | undefined): Dial {
  return (address: string, handlers: StreamHandlers): Stream => {
    try {
      return openStream(address, tls(), handlers);
    } catch (error) {
      // The failure is reported later, so that the caller has its stream before it hears that the stream has ended.
      const failure = setImmediate(() => handlers.onEnd(messageOf(error)));
      return { send: (): void => undefined, close: (): void => clearImmediate(failure) };
    }
  };
}

function openStream(address: string, tls: TlsOptions | undefined, handlers: StreamHandlers): Stream {
  const socket = openSocket(address, tls);
  const session = connectHttp2(`${tls ? 'https' : 'http'}://${address}`, {
    createConnection: () => socket,
    settings: { initialWindowSize: windowBytes },
    maxSessionMemory: sessionMemoryMegabytes,
  });
  const call = session.request(requestHeaders);
  let isOpen = true;
  let hasHeaders = false;
  const close = (): void => {
    isOpen = false;
    session.destroy();
    // The socket is destroyed too. Otherwise the HTTP/2 session would keep it open until the other end has taken every
    // unsent byte, which may be never.
    socket.destroy();
  };
  const end = (reason: string): void => {
    if (!isOpen) return;
    close();
    handlers.onEnd(reason);
  };
  const onError = (error: Error): void => {
    const cause = error.cause ?? error;
    end(!hasHeaders && notHttp2Codes.includes(systemCodeOf(cause)) ? notGrpc : reasonOf(cause));
  };
  const onStatus = (headers: IncomingHttpHeaders): void => {
    if ('grpc-status' in headers) end(statusMessageOf(headers));
  };
  const splitter = new FrameSplitter(grpcFraming);
  const onMessage = (bytes: Buffer): void => {
    const response = decodeResponse(bytes);
    if (response === null) end('a reply cannot be decoded');
    else if (isOpen) handlers.onResponse(response);
  };

  for (const emitter of [socket, session, call]) emitter.on('error', onError);
  session.once('connect', () => session.destroyed || session.setLocalWindowSize(windowBytes));
  call.on('response', (headers) => {
    hasHeaders = true;
    onStatus(headers);
    if (headers[':status'] !== 200) end(`it answers with the HTTP status ${headers[':status']}`);
  });
  call.on('trailers', onStatus);
  call.on('data', (chunk: Buffer) => {
    handlers.onBytes?.();
    if (!splitter.push(chunk, onMessage)) end('a reply is too large');
  });
  call.on('close', () =>
    end(hasHeaders || tls ? 'the node closed it' : 'the node closed it, and may need TLS'),
  );
  // Backpressure is ignored here, because the senders' own windows limit how much is buffered for a slow node.
  return { send: (request: Request): void => void (isOpen && call.write(encodeRequest(request))), close };
}

function openSocket(address: string, tls: TlsOptions | undefined): Socket {
  const { host, port } = splitAddress(address);
  if (tls === undefined) return connectTcp({ host, port });
  const { ca, cert, key, serverName = host } = tls;
  return connectTls({
    ...{ host, port, ca, cert, key },
    ALPNProtocols: ['h2'],
    // TLS allows only a host name, and no IP address, as the name that the client asks for.
    servername: isIP(serverName) ? undefined : serverName,
    checkServerIdentity: (_, certificate) => checkServerIdentity(serverName, certificate),
  });
}

function encodeRequest(request: Request): Buffer {
  // The two zeros reserve room for the header.
  const frame = Request.encode(request, new BinaryWriter().uint32(0).fixed32(0)).finish();
  frame.writeUInt32BE(frame.length - grpcFraming.headerBytes, 1);
  return frame;
}

function decodeResponse(bytes: Buffer): Response | null {
  try {
    return Response.decode(bytes);
  } catch {
    return null;
  }
}

/** A host with several addresses fails with one error for each, and no message of its own. */
function reasonOf(error: unknown): string {
  const { errors = [error] } = error as { errors?: unknown[] };
  return errors.map(messageOf).join(', ').trim();
}

function statusMessageOf(headers: IncomingHttpHeaders): string {
  if (headers['grpc-status'] === unimplementedStatus) return notNode;
  const message = String(headers['grpc-message'] ?? 'the node closed it');
  try {
    return decodeURIComponent(message);
  } catch {
    return message;
  }
}
