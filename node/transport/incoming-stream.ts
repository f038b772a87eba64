import type { Http2Stream } from 'node:http2';
import { type ServerDuplexStream, status } from '@grpc/grpc-js';
import { messageOf } from '../../protocol/errors.js';

export type RawStream = ServerDuplexStream<Buffer, Buffer>;

/** Hands on a stream's messages, and ends it with an error at the first that does not decode. */
export function readMessages<Message>(
  stream: RawStream,
  type: { decode(bytes: Uint8Array): Message },
  onMessage: (message: Message) => void,
): void {
  stream.on('data', (bytes: Buffer) => {
    let message: Message;
    try {
      message = type.decode(bytes);
    } catch (error) {
      stream.removeAllListeners('data');
      stream.emit('error', {
        code: status.INVALID_ARGUMENT,
        details: `a malformed message: ${messageOf(error)}`,
      });
      return;
    }
    onMessage(message);
  });
}

/**
 * Ends a stream at once, and frees what is queued on it. gRPC has no call for this: it sends a status only after the
 * messages before it, which a client that does not read never takes. So this reaches for the HTTP/2 stream below.
 */
export function reset(stream: RawStream): void {
  const { call } = stream as unknown as { call: { stream: Http2Stream } };
  call.stream.destroy(new Error('the client does not read its replies'));
  stream.destroy();
}
