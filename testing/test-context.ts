import { NodeControl } from './node-control.js';
import type { ClusterOptions } from './options.js';
import { Provisioner } from './provisioner.js';
import { ClusterLocation } from './cluster-location.js';
import { TestFaults } from './test-faults.js';

/** The parts that a Cluster, its Network and its Nodes share. */
export class TestContext {
  readonly location: ClusterLocation;
  readonly faults: TestFaults;
  readonly control: NodeControl;
  readonly provisioner: Provisioner;
  /** Maps each function that closes a client or a log stream to the name of the node that it belongs to. */
  private readonly closers = new Map<() => Promise<void> | void, string>();

  constructor(name: string, options: ClusterOptions) {
    this.location = new ClusterLocation(name, options);
    this.faults = new TestFaults(this.location, options.shouldFaultsOutlastProcess ?? false);
    this.control = new NodeControl(this.location, this.faults);
    this.provisioner = new Provisioner(this.location, this.faults);
  }

  onClose(node: string, close: () => Promise<void> | void): void {
    this.closers.set(close, node);
  }

  /** Closes the clients and log streams of the named node, or by default of every node. */
  async closeClients(node?: string): Promise<void> {
    const selected = [...this.closers].filter(([, owner]) => owner === (node ?? owner));
    for (const [close] of selected) this.closers.delete(close);
    await Promise.all(selected.map(async ([close]) => close()));
  }
}
