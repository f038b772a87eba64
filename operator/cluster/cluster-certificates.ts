import type { TlsOptions } from '../../client/options.js';
import { type ClusterResource, secretName } from '../../kube/cluster-names.js';
import { builtIn } from '../../kube/objects.js';
import type { Secret } from '../../kube/secret.js';
import { parseDuration } from '../../protocol/checks.js';
import type { RecentReads } from '../runtime/recent-reads.js';
import { ensureManagedAuthority, issuerOf, readUserAuthority } from './authority.js';
import { CertManagerCertificates } from './cert-manager.js';
import { clusterCertificates, type Issuer, type WantedCertificate } from './issuer.js';
import type { OwnedCaches, OwnedObjects } from './owned-objects.js';
import { ensureClusterSecrets, isCopied, type Issuing } from './secrets.js';

export interface ClusterCertificatesOptions {
  readonly caches: OwnedCaches;
  readonly children: OwnedObjects;
  readonly reads: RecentReads;
  readonly clusterDomain: string;
}

/** Chooses a cluster's issuer, and keeps its Secrets current. */
export class ClusterCertificates {
  private readonly certManager: CertManagerCertificates;
  private readonly options: ClusterCertificatesOptions;

  constructor(options: ClusterCertificatesOptions) {
    this.options = options;
    this.certManager = new CertManagerCertificates(options.caches, options.children);
  }

  /** `ofClients` are the certificates of the cluster's AtomixClients, whose own reconciler writes their Secrets. */
  async ensure(
    cluster: ClusterResource,
    ofClients: readonly WantedCertificate[],
  ): Promise<{ issuing: Issuing; adminTls: TlsOptions | undefined }> {
    const own = clusterCertificates(cluster, this.options.clusterDomain);
    const requested = cluster.spec.security.issuerRef ? [...own, ...ofClients] : [];
    await this.certManager.keepOnly(cluster, requested);
    if (requested.length === 0)
      return ensureClusterSecrets(
        { cluster, issuer: await this.localIssuer(cluster) },
        own,
        this.options.children,
      );

    const issuer = await this.certManager.issuerFor(cluster, requested);
    // This throws until all have arrived. The roots to trust are not known before that.
    for (const wanted of own) await issuer.issue(wanted);
    return ensureClusterSecrets({ cluster, issuer }, own, this.options.children);
  }

  private async localIssuer(cluster: ClusterResource): Promise<Issuer> {
    const { children, reads } = this.options;
    const { caSecretName, certificateDuration } = cluster.spec.security;
    const peerSecret = await children.read<Secret>(builtIn.secret, secretName(cluster.metadata, 'peer'));
    const authority = await (caSecretName === undefined
      ? ensureManagedAuthority(cluster, children, { isCopied: isCopied(peerSecret, cluster) })
      : readUserAuthority(reads, cluster.metadata.namespace, caSecretName));
    return issuerOf(authority, parseDuration(certificateDuration));
  }
}
