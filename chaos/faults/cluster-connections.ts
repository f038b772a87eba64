import { setTimeout as sleep } from 'node:timers/promises';
import { ClusterAdmin } from '../../admin/cluster-admin.js';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { UnaryChannel } from '../../admin/unary-channel.js';
import { messageOf } from '../../base/errors.js';
import type { TlsOptions } from '../../client/options.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import {
  type Fault,
  type FaultChange,
  type FaultList,
  FaultsService,
  type NodeStatus,
} from '../../protocol/messages.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';
import { isHalting, ObservedCluster } from './observed-cluster.js';
import type { Placements } from './placements.js';

const listTimeoutMs = 2_000;
const changeTimeoutMs = 10_000;
const retryAfterMs = 100;
/** Sent only for its reply, which lists the active faults. `lift` is the protocol's word for healing. */
const noChange: FaultChange = { inject: [], lift: [] };

class FaultClient extends UnaryChannel {
  /** Retries for up to `retryTimeoutMs`, because a node that has just been started may not be listening yet. */
  async change(change: FaultChange, timeoutMs: number, retryTimeoutMs: number): Promise<FaultList> {
    for (const deadlineMs = performance.now() + retryTimeoutMs; ; await sleep(retryAfterMs)) {
      try {
        return await this.call(FaultsService.change, change, timeoutMs);
      } catch (error) {
        // `Conflict` means that the supervisor failed to destroy the node's data. A retry would hide that failure,
        // because the supervisor would take it for a renewal of the fault.
        if (hasCode(error, 'Conflict') || performance.now() >= deadlineMs) throw error;
      }
    }
  }
}

interface MemberConnection {
  readonly member: MemberAddresses;
  readonly admin: GrpcNodeAdmin;
  readonly faults: FaultClient;
}

/** The connections to a cluster's nodes and to their supervisors, which inject and heal the faults. */
export class ClusterConnections {
  private readonly connections = new Map<string, MemberConnection>();
  private readonly tls: TlsOptions | undefined;
  private readonly retryTimeoutMs: number;

  /** `retryTimeoutMs` is how long `inject` and `heal` wait for a supervisor to start listening. */
  constructor(tls: TlsOptions | undefined, retryTimeoutMs: number = 0) {
    this.retryTimeoutMs = retryTimeoutMs;
    this.tls = tls;
  }

  get members(): MemberAddresses[] {
    return [...this.connections.values()].map(({ member }) => member);
  }

  setMembers(members: readonly MemberAddresses[]): void {
    const earlier = new Map(this.connections);
    this.connections.clear();
    for (const member of members) {
      const kept = earlier.get(member.name);
      const isSame = kept?.member.faultAddress === member.faultAddress;
      if (isSame) earlier.delete(member.name);
      this.connections.set(member.name, isSame ? kept : this.connectTo(member));
    }
    for (const { admin, faults } of earlier.values()) {
      admin.close();
      faults.close();
    }
  }

  async observe(): Promise<ObservedCluster> {
    const { lists, failures } = await this.changeAll(() => noChange);
    // Only nodes whose supervisor reports no crash or pause are asked. The others would only delay the result.
    const admins = new Map<string, GrpcNodeAdmin>();
    for (const [name, { admin }] of this.connections) {
      if (lists.get(name)?.faults.some(isHalting) === false) admins.set(name, admin);
    }
    const admin = await ClusterAdmin.observe(admins);
    return new ObservedCluster({ members: this.members, lists, unreachable: failures, admin });
  }

  async hasKernelInjector(names: readonly string[]): Promise<boolean> {
    const { lists } = await this.changeAll((name) => (names.includes(name) ? noChange : null));
    return lists.size > 0 && [...lists.values()].every((list) => list.hasKernelInjector);
  }

  /** Returns null if the node's supervisor does not answer. */
  async faultsOf(name: string): Promise<Fault[] | null> {
    const { lists } = await this.changeAll((other) => (other === name ? noChange : null));
    return lists.get(name)?.faults ?? null;
  }

  /** Returns null if the node does not answer. */
  async statusOf(name: string): Promise<NodeStatus | null> {
    const admin = this.connections.get(name)?.admin;
    return admin ? admin.status().catch(() => null) : null;
  }

  /** Resolves once every member has confirmed its faults. After an error some faults may be active, so heal them. */
  async inject(placements: Placements): Promise<void> {
    const changeOf = (name: string): FaultChange | null => {
      const faults = placements.get(name);
      return faults ? { inject: [...faults], lift: [] } : null;
    };
    const { failures } = await this.changeAll(changeOf);
    for (const [name, failure] of failures) throw new Error(`${name} did not confirm the fault: ${failure}`);
  }

  /**
   * Ends faults on the named members, or on all. Fault ids are paths, so healing "a" also heals "a/b". Returns the
   * error of each member that did not confirm.
   */
  async heal(paths: readonly string[], names?: readonly string[]): Promise<ReadonlyMap<string, string>> {
    const changeOf = (name: string): FaultChange | null =>
      (names?.includes(name) ?? true) ? { inject: [], lift: [...paths] } : null;
    return (await this.changeAll(changeOf)).failures;
  }

  /** Returns false if the cluster cannot delete the primitives now. */
  async deletePrimitives(names: readonly string[]): Promise<boolean> {
    const { admin } = await this.observe();
    try {
      for (const name of names) {
        const primitive = await admin.describePrimitive(name);
        if (primitive) await admin.deletePrimitive(primitive);
      }
      return true;
    } catch (error) {
      if (error instanceof AtomixError) return false;
      throw error;
    }
  }

  close(): void {
    this.setMembers([]);
  }

  private connectTo(member: MemberAddresses): MemberConnection {
    const admin = new GrpcNodeAdmin(member.adminAddress, this.tls);
    return { member, admin, faults: new FaultClient(member.faultAddress, this.tls) };
  }

  /** Sends each supervisor its change, or nothing if `changeOf` returns null. Each reply lists the active faults. */
  private async changeAll(
    changeOf: (name: string) => FaultChange | null,
  ): Promise<{ lists: Map<string, FaultList>; failures: Map<string, string> }> {
    const [lists, failures] = [new Map<string, FaultList>(), new Map<string, string>()];
    const send = async ({ member: { name }, faults }: MemberConnection): Promise<void> => {
      const change = changeOf(name);
      try {
        if (change === noChange) lists.set(name, await faults.change(change, listTimeoutMs, 0));
        else if (change) lists.set(name, await faults.change(change, changeTimeoutMs, this.retryTimeoutMs));
      } catch (error) {
        failures.set(name, messageOf(error));
      }
    };
    await Promise.all([...this.connections.values()].map(send));
    return { lists, failures };
  }
}
