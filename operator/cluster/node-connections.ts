import { ClusterAdmin } from '../../admin/cluster-admin.js';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import type { TlsOptions } from '../../client/options.js';
import { memberOf } from '../../kube/cluster-names.js';
import type { ObjectName } from '../../kube/objects.js';

/** The operator's connections to one cluster's nodes. They are reused across reconciles until a certificate changes. */
export class NodeConnections {
  private readonly admins = new Map<string, GrpcNodeAdmin>();
  private certificates = '';

  /** Asks the named nodes for their status. Without `tls`, as when the admin Secret is missing, no node is asked. */
  observe(cluster: ObjectName, names: readonly string[], tls: TlsOptions | undefined): Promise<ClusterAdmin> {
    const certificates = `${tls?.cert}${tls?.ca}`;
    this.keepOnly(certificates === this.certificates ? names : []);
    this.certificates = certificates;
    for (const name of tls ? names : []) {
      if (!this.admins.has(name))
        this.admins.set(name, new GrpcNodeAdmin(memberOf(cluster, name).adminAddress, tls));
    }
    return ClusterAdmin.observe(this.admins);
  }

  close(): void {
    this.keepOnly([]);
  }

  private keepOnly(names: readonly string[]): void {
    for (const [name, admin] of this.admins) {
      if (names.includes(name)) continue;
      admin.close();
      this.admins.delete(name);
    }
  }
}
