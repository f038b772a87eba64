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
