// Writes the Secrets that pods mount: a certificate with its key, the CAs to trust, and where to connect.
import { parseCertificate, parsePrivateKey } from '../../admin/certificates.js';
import { joinAddress } from '../../base/addresses.js';
import type { TlsOptions } from '../../client/options.js';
import {
  childMetadata,
  type ClusterResource,
  headlessHost,
  secretName,
  serviceHost,
} from '../../kube/cluster-names.js';
import { builtIn, type Metadata } from '../../kube/objects.js';
import { fileOf, keyPairOf, type Secret, tlsOf } from '../../kube/secret.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { type Role, secretKeys } from '../../protocol/secrets.js';
import { needsCertificate, planCertificates, type SecretContents } from './certificate-plan.js';
import type { Issuer, WantedCertificate } from './issuer.js';
import { secret } from './manifests.js';
import type { OwnedObjects } from './owned-objects.js';

/** When a Secret's certificates last changed. Each step of a change of CA waits until pods have had time to see it. */
const changedAtAnnotation = 'atomix.io/changed-at';
/**
 * On the peer Secret, the id of the cluster once it has been founded. Backup tools restore Secrets but no statuses, and
 * this id keeps a restored cluster that lacks its volumes from starting empty.
 */
export const clusterIdAnnotation = 'atomix.io/cluster-id';

/** What a Secret of the cluster is made from. */
export interface Issuing {
  readonly cluster: ClusterResource;
  readonly issuer: Issuer;
  readonly trusted: string;
  readonly maySwitch: boolean;
}

/** Creates or updates the peer, client and admin Secrets. Returns the admin's TLS options too. */
export async function ensureClusterSecrets(
  { cluster, issuer }: Pick<Issuing, 'cluster' | 'issuer'>,
  wanted: readonly WantedCertificate[],
  children: OwnedObjects,
): Promise<{ issuing: Issuing; adminTls: TlsOptions | undefined }> {
  if (cluster.spec.security.clientAuth === 'None') {
    const metadata = childMetadata(cluster, secretName(cluster.metadata, 'client'));
    await children.ensure(builtIn.secret, secret(metadata, addressFile(cluster, 'client')));
  }
  const secrets = await Promise.all(
    wanted.map(async (one) => ({ wanted: one, live: await children.read<Secret>(builtIn.secret, one.name) })),
  );
  const contents = secrets.map((one) => contentsOf(one.live, one.wanted, { cluster, issuer }));
  const { trusted, maySwitch } = planCertificates(contents, issuer.anchor, Date.now());
  const issuing = { cluster, issuer, trusted, maySwitch };
  let written: Secret | null = null;
  for (const one of secrets) {
    const clusterId =
      cluster.status?.founding?.clusterId ?? one.live?.metadata.annotations?.[clusterIdAnnotation];
    const annotations =
      one.wanted.role === 'peer' && clusterId ? { [clusterIdAnnotation]: clusterId } : undefined;
    const metadata = { ...childMetadata(cluster, one.wanted.name), annotations };
    written = await writeCertificateSecret(issuing, { ...one, metadata }, children);
  }
  // The admin's Secret is the last to be written.
  return { issuing, adminTls: tlsOf(written) };
}

export async function writeCertificateSecret(
  issuing: Issuing,
  { metadata, wanted, live }: { metadata: Metadata; wanted: WantedCertificate; live: Secret | null },
  owned: OwnedObjects,
): Promise<Secret> {
  const { cluster, issuer, trusted, maySwitch } = issuing;
  const kept = needsCertificate(contentsOf(live, wanted, issuing), maySwitch, Date.now())
    ? null
    : keyPairOf(live);
  const { cert, key } = kept ?? (await issuer.issue(wanted));
  const files = {
    ...addressFile(cluster, wanted.role),
    [secretKeys.ca]: trusted,
    [secretKeys.cert]: cert,
    [secretKeys.key]: key,
    [secretKeys.serverName]: serviceHost(cluster.metadata),
  };
  const isSame = kept !== null && fileOf(live, secretKeys.ca) === trusted;
  const changedAt = (isSame && live?.metadata.annotations?.[changedAtAnnotation]) || new Date().toISOString();
  const annotations = { ...metadata.annotations, [changedAtAnnotation]: changedAt };
  return owned.write(builtIn.secret, secret({ ...metadata, annotations }, files), live);
}

/** Whether the Secret was made for a cluster in another namespace, and has been restored here. */
export function isCopied(live: Secret | null, { metadata }: ClusterResource): boolean {
  const serverName = fileOf(live, secretKeys.serverName);
  return serverName !== '' && serverName !== serviceHost(metadata);
}

/** Returns null if the Secret has no certificate and key that are of use to this cluster. */
function contentsOf(
  live: Secret | null,
  wanted: WantedCertificate,
  { cluster, issuer }: Pick<Issuing, 'cluster' | 'issuer'>,
): SecretContents | null {
  const pair = keyPairOf(live);
  if (!pair || isCopied(live, cluster)) return null;
  try {
    const certificate = parseCertificate(pair.cert);
    // A restored AtomixClient has a new uid, and the certificate for its old uid has no rights.
    const isForOwner = certificate.subject.split('\n').includes(`CN=${wanted.commonName}`);
    if (!isForOwner || !certificate.checkPrivateKey(parsePrivateKey(pair.key))) return null;
  } catch {
    return null;
  }
  // A Secret without the annotation counts as changed long ago.
  const changedAtMs = Date.parse(live?.metadata.annotations?.[changedAtAnnotation] ?? '') || 0;
  const standing = issuer.standingOf(pair.cert, wanted);
  return { cert: pair.cert, standing, trusted: fileOf(live, secretKeys.ca), changedAtMs };
}

function addressFile({ metadata }: ClusterResource, role: Role): Record<string, string> {
  if (role === 'peer') return {};
  const host = role === 'client' ? serviceHost(metadata) : headlessHost(metadata);
  // The nodes serve admin calls on their peer port.
  const port = role === 'client' ? standardPorts.client : standardPorts.peer;
  return { [secretKeys.address]: joinAddress(host, port) };
}
