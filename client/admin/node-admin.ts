import { type MethodDefinition, status as grpcStatus } from '@grpc/grpc-js';
import { AtomixError } from '../../protocol/errors.js';
import {
  AdminService,
  type Founding,
  type NodeStatus,
  type RequestBody,
  type ResetRequest,
  type ResponseBody,
} from '../../protocol/messages.js';
import { grpcReason, openChannel } from '../connection/channel.js';
import type { TlsOptions } from '../options.js';

/** The calls of one node's admin service. Each is one attempt, with a deadline. */
export interface NodeAdmin {
  status(): Promise<NodeStatus>;
  found(founding: Founding): Promise<void>;
  reset(request: ResetRequest): Promise<void>;
  execute(partition: number, body: RequestBody): Promise<ResponseBody | undefined>;
}

const statusTimeoutMs = 3_000;
const changeTimeoutMs = 15_000;

/** Holds one connection, and makes a new one after a failure. */
export class GrpcNodeAdmin implements NodeAdmin {
  private channel: ReturnType<typeof openChannel> | null = null;
  private readonly address: string;
  private readonly tls: TlsOptions | undefined;

  constructor(address: string, tls?: TlsOptions) {
    this.address = address;
    this.tls = tls;
  }

  status(): Promise<NodeStatus> {
    return this.call(AdminService.status, {}, statusTimeoutMs);
  }

  async found(founding: Founding): Promise<void> {
    await this.call(AdminService.found, founding, changeTimeoutMs);
  }

  async reset(request: ResetRequest): Promise<void> {
    await this.call(AdminService.reset, request, changeTimeoutMs);
  }

  async execute(partition: number, body: RequestBody): Promise<ResponseBody | undefined> {
    return (await this.call(AdminService.execute, { id: 0, partition, body }, changeTimeoutMs)).body;
  }

  close(): void {
    this.channel?.close();
    this.channel = null;
  }

  private call<In, Out>(method: MethodDefinition<In, Out>, request: In, timeoutMs: number): Promise<Out> {
    const channel = (this.channel ??= openChannel(this.address, this.tls));
    const { path, requestSerialize, responseDeserialize } = method;
    const options = { deadline: Date.now() + timeoutMs };
    return new Promise((resolve, reject) => {
      channel.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        options,
        (error, response) => {
          if (response !== undefined && !error) return resolve(response);
          const isRefusal = error?.code === grpcStatus.FAILED_PRECONDITION;
          if (!isRefusal && this.channel === channel) this.close();
          const reason = `${this.address}: ${grpcReason(error)}`;
          reject(new AtomixError(isRefusal ? 'Conflict' : 'Unavailable', reason, { cause: error }));
        },
      );
    });
  }
}
