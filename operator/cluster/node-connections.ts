import { ClusterAdmin } from '../../admin/cluster-admin.js';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { joinAddress } from '../../base/addresses.js';
import type { TlsOptions } from '../../client/options.js';
import type { LivePod } from '../../kube/objects.js';
import { standardPorts } from '../../protocol/node-addresses.js';

/**
 * The operator's connections to one cluster's nodes. They are reused across reconciles until a certificate or a pod's
 * address changes.
 *
 * A node is dialled at its pod's IP address and not by its name. Node.js looks names up two at a time, and cannot cancel
 * a lookup. The name of a pod that does not exist can take seconds to fail, so a few such pods would keep the operator
 * from reaching any cluster.
 */
export class NodeConnections {
  private readonly connections = new Map<string, { readonly ip: string; readonly admin: GrpcNodeAdmin }>();
  private certificates = '';

  /** Asks the pods' nodes for their status. Without `tls`, as when the admin Secret is missing, no node is asked. */
  observe(pods: readonly LivePod[], tls: TlsOptions | undefined): Promise<ClusterAdmin> {
    const certificates = `${tls?.cert}${tls?.ca}`;
    if (certificates !== this.certificates) this.close();
    this.certificates = certificates;
    const ipByName = new Map<string, string>();
    for (const { metadata, status } of tls ? pods : []) {
      if (status?.podIP) ipByName.set(metadata.name, status.podIP);
    }
    this.keepOnly(ipByName);
    const admins = new Map<string, GrpcNodeAdmin>();
    for (const [name, ip] of ipByName) {
      const admin =
        this.connections.get(name)?.admin ?? new GrpcNodeAdmin(joinAddress(ip, standardPorts.peer), tls);
      this.connections.set(name, { ip, admin });
      admins.set(name, admin);
    }
    return ClusterAdmin.observe(admins);
  }

  close(): void {
    this.keepOnly(new Map());
  }

  private keepOnly(ipByName: ReadonlyMap<string, string>): void {
    for (const [name, { ip, admin }] of this.connections) {
      if (ipByName.get(name) === ip) continue;
      admin.close();
      this.connections.delete(name);
    }
  }
}
