import { type MethodDefinition, status as grpcStatus } from '@grpc/grpc-js';
import type { TlsOptions } from '../client/options.js';
import { AtomixError } from '../protocol/errors.js';
import { grpcReason, openChannel } from './grpc-channel.js';

/** A gRPC channel for unary calls, which reconnects after a failure. Each call is a single attempt with a deadline. */
export class UnaryChannel {
  private channel: ReturnType<typeof openChannel> | null = null;
  private readonly address: string;
  private readonly tls: TlsOptions | undefined;

  constructor(address: string, tls?: TlsOptions) {
    this.address = address;
    this.tls = tls;
  }

  close(): void {
    this.channel?.close();
    this.channel = null;
  }

  protected call<In, Out>(method: MethodDefinition<In, Out>, request: In, timeoutMs: number): Promise<Out> {
    const channel = (this.channel ??= openChannel(this.address, this.tls));
    const { path, requestSerialize: encode, responseDeserialize: decode } = method;
    const options = { deadline: Date.now() + timeoutMs };
    return new Promise((resolve, reject) => {
      channel.makeUnaryRequest(path, encode, decode, request, options, (error, response) => {
        if (response !== undefined && !error) return resolve(response);
        // FAILED_PRECONDITION means that the server got the call and refused it, so the channel works. After any other
        // error the channel is dropped, and the next call connects anew.
        const isRefusal = error?.code === grpcStatus.FAILED_PRECONDITION;
        if (!isRefusal && this.channel === channel) this.close();
        const reason = `${this.address}: ${grpcReason(error)}`;
        reject(new AtomixError(isRefusal ? 'Conflict' : 'Unavailable', reason, { cause: error }));
      });
    });
  }
}
