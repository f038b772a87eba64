import { once } from 'node:events';
import type { ServiceError } from '@grpc/grpc-js';
import { openChannel } from '../../admin/grpc-channel.js';
import type { TlsOptions } from '../../client/index.js';
import { PrimitivesService, Request, type RequestBody, Response } from '../../protocol/messages.js';
import type { Cleanup } from './cleanup.js';

/** A gRPC stream of bare bytes, for what the client library would never send. */
export function rawStream(cleanup: Cleanup, address: string, options: { tls?: TlsOptions } = {}) {
  const asIs = (bytes: Buffer) => bytes;
  const channel = openChannel(address, options.tls);
  const call = channel.makeBidiStreamRequest(PrimitivesService.exchange.path, asIs, asIs);
  const failure = new Promise<ServiceError>((resolve) => call.on('error', resolve));
  cleanup.add(() => {
    call.cancel();
    channel.close();
  });
  const send = (body: RequestBody | undefined, partition = 0) =>
    call.write(Buffer.from(Request.encode({ id: 1, partition, body }).finish()));
  return {
    call,
    failure,
    send,
    async ask(body: RequestBody | undefined, partition = 0) {
      send(body, partition);
      const [bytes] = (await once(call, 'data')) as [Buffer];
      return Response.decode(bytes).body!;
    },
  };
}
