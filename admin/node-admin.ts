import {
  type AccessList,
  AdminService,
  type Founding,
  type NodeStatus,
  type RecoverRequest,
  type RequestBody,
  type ResetRequest,
  type ResponseBody,
  type SalvageRequest,
} from '../protocol/messages.js';
import { UnaryChannel } from './unary-channel.js';

/** The admin service of one node. Each call is a single attempt with a deadline. */
export interface NodeAdmin {
  status(): Promise<NodeStatus>;
  bootstrap(founding: Founding): Promise<void>;
  /** Discards the node's data and identity, so that it can join as a new member. */
  reset(request: ResetRequest): Promise<void>;
  /** Makes a damaged node set aside only its damaged partitions. It keeps its identity and its other partitions. */
  salvage(request: SalvageRequest): Promise<void>;
  /** Tells the node which replica to keep of a partition that has lost its majority, or whose replicas differ. */
  recover(request: RecoverRequest): Promise<void>;
  /** Asks the leader to have every replica take a digest of its state. Returns the log index at which they will. */
  verify(partition: number): Promise<number>;
  /** Tells the node what each AtomixClient may do. */
  setAccess(list: AccessList): Promise<void>;
  /** Sends a request to one partition, for example to declare a primitive or to set the list of nodes. */
  execute(partition: number, body: RequestBody): Promise<ResponseBody | undefined>;
}

const statusTimeoutMs = 3_000;
const changeTimeoutMs = 15_000;

export class GrpcNodeAdmin extends UnaryChannel implements NodeAdmin {
  status(): Promise<NodeStatus> {
    return this.call(AdminService.status, {}, statusTimeoutMs);
  }

  async bootstrap(founding: Founding): Promise<void> {
    await this.call(AdminService.found, founding, changeTimeoutMs);
  }

  async reset(request: ResetRequest): Promise<void> {
    await this.call(AdminService.reset, request, changeTimeoutMs);
  }

  async salvage(request: SalvageRequest): Promise<void> {
    await this.call(AdminService.salvage, request, changeTimeoutMs);
  }

  async recover(request: RecoverRequest): Promise<void> {
    await this.call(AdminService.recover, request, changeTimeoutMs);
  }

  async verify(partition: number): Promise<number> {
    return (await this.call(AdminService.verify, { partition }, statusTimeoutMs)).index;
  }

  async setAccess(list: AccessList): Promise<void> {
    await this.call(AdminService.setAccess, list, statusTimeoutMs);
  }

  async execute(partition: number, body: RequestBody): Promise<ResponseBody | undefined> {
    // The id matches replies to requests on a stream, and is unused in a single call.
    return (await this.call(AdminService.execute, { id: 0, partition, body }, changeTimeoutMs)).body;
  }
}
