import { PrimitivesService, type Request, type Response } from '../../protocol/messages.js';
import type { TlsOptions } from '../options.js';
import { grpcReason, openChannel } from './channel.js';
import type { Dial, Stream, StreamHandlers } from './transport.js';

/** Returns a `Dial` that uses gRPC. It calls `tls` on each dial, so a new connection uses the current certificates. */
export function grpcDial(tls: () => TlsOptions | undefined): Dial {
  return (address: string, handlers: StreamHandlers): Stream => {
    try {
      return openStream(address, tls(), handlers);
    } catch (error) {
      // The failure is reported later, so that the caller has its stream before it hears that the stream has ended.
      const failure = setImmediate(() => handlers.onEnd(grpcReason(error)));
      return { send: (): void => undefined, close: (): void => clearImmediate(failure) };
    }
  };
}

function openStream(address: string, tls: TlsOptions | undefined, handlers: StreamHandlers): Stream {
  const { path, requestSerialize, responseDeserialize } = PrimitivesService.exchange;
  const channel = openChannel(address, tls);
  const call = channel.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  let isOpen = true;
  const close = (): void => {
    isOpen = false;
    call.cancel();
    channel.close();
  };
  const end = (reason: string): void => {
    if (!isOpen) return;
    close();
    handlers.onEnd(reason);
  };
  call.on('data', (response: Response) => handlers.onResponse(response));
  call.on('error', (error) => end(grpcReason(error)));
  call.on('end', () => end('the node closed it'));
  // Backpressure is ignored here, because the senders' own windows limit how much is buffered for a slow node.
  return { send: (request: Request): void => void call.write(request), close };
}
