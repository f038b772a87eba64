import { messageOf } from '../base/errors.js';
import { expectCase } from '../client/expect-case.js';
import { AtomixError } from '../protocol/errors.js';
import type {
  AccessList,
  Declaration,
  NodeStatus,
  PrimitiveDescription,
  RequestBody,
  ResponseBody,
} from '../protocol/messages.js';
import { partitionOf } from '../protocol/placement.js';
import type { ClusterStep } from './cluster-goal.js';
import { leadersOf } from './cluster-health.js';
import type { NodeAdmin } from './node-admin.js';

export type NodeStep = Extract<ClusterStep, { node: string }>;

/** The status of a cluster's nodes at one moment, and admin calls that use that status to find the right node. */
export class ClusterAdmin {
  /** The status of each node that answered. */
  readonly nodes: NodeStatus[] = [];
  /** The reason why each other node gave no status, by node name. */
  readonly unreachable = new Map<string, string>();
  private readonly admins: ReadonlyMap<string, NodeAdmin>;

  private constructor(admins: ReadonlyMap<string, NodeAdmin>) {
    this.admins = admins;
  }

  /** `admins` is keyed by node name. */
  static async observe(admins: ReadonlyMap<string, NodeAdmin>): Promise<ClusterAdmin> {
    const cluster = new ClusterAdmin(admins);
    const names = [...admins.keys()];
    const responses = await Promise.allSettled([...admins.values()].map((admin) => admin.status()));
    for (const [position, response] of responses.entries()) {
      const name = names[position] ?? '';
      if (response.status === 'rejected') cluster.unreachable.set(name, messageOf(response.reason));
      else if (response.value.name === name) cluster.nodes.push(response.value);
      else cluster.unreachable.set(name, `${response.value.name} answers at its address`);
    }
    return cluster;
  }

  async applyStep(step: NodeStep): Promise<void> {
    const admin = this.adminOf(step.node);
    if (step.kind === 'found') return admin.bootstrap(step.founding);
    if (step.kind === 'reset') return admin.reset(step.request);
    if (step.kind === 'salvage') return admin.salvage(step.request);
    if (step.kind === 'recover') return admin.recover(step.request);
    // Partition 0 stores the cluster's node list.
    expectCase(await admin.execute(0, { $case: 'setNodes', value: step.nodeList }), 'done');
  }

  setAccess(node: string, list: AccessList): Promise<void> {
    return this.adminOf(node).setAccess(list);
  }

  /** Returns null if there is no primitive of that name. */
  async describePrimitive(name: string): Promise<PrimitiveDescription | null> {
    const response = await this.execute(name, { $case: 'describePrimitive', value: name });
    if (response?.$case === 'failure' && response.value.code === 'NotFound') return null;
    return expectCase(response, 'primitive');
  }

  /**
   * Creates the primitive if it is missing, marks it as `declared` (owned by a resource), and applies the settings.
   * Writes nothing if it already matches.
   */
  async declarePrimitive(wanted: Declaration): Promise<PrimitiveDescription> {
    const existing = await this.describePrimitive(wanted.name);
    const hasSettings = Object.entries(wanted.settings).every(
      ([name, value]) => existing?.settings[name] === value,
    );
    if (existing?.kind === wanted.kind && existing.declared && hasSettings) return existing;
    const response = await this.execute(wanted.name, { $case: 'declarePrimitive', value: wanted });
    return expectCase(response, 'primitive');
  }

  /** Deletes by id, so that it cannot delete a newer primitive of the same name. */
  async deletePrimitive({ name, id }: { name: string; id: number }): Promise<void> {
    expectCase(await this.execute(name, { $case: 'deletePrimitive', value: id }), 'done');
  }

  private execute(name: string, body: RequestBody): Promise<ResponseBody | undefined> {
    const leaders = leadersOf(this.nodes);
    // `leaders` has an element for each partition. If it is empty, the minimum of 1 leads to the error below.
    const partition = partitionOf(name, Math.max(1, leaders.length));
    const leader = leaders[partition]?.leader;
    if (leader === undefined) throw new AtomixError('Unavailable', `partition ${partition} has no leader.`);
    return this.adminOf(leader.name).execute(partition, body);
  }

  private adminOf(name: string): NodeAdmin {
    const admin = this.admins.get(name);
    if (admin === undefined) throw new AtomixError('Unavailable', `there is no node named ${name}.`);
    return admin;
  }
}
