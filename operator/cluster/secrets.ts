import { createPrivateKey, X509Certificate } from 'node:crypto';
import { issueCertificate } from '../../admin/certificates.js';
import { joinAddress } from '../../base/addresses.js';
import type { TlsOptions } from '../../client/options.js';
import { type ClusterResource, headlessHost, secretName, serviceHost } from '../../kube/cluster-names.js';
import { builtIn } from '../../kube/objects.js';
import { fileOf, keyPairOf, type Secret, tlsOf } from '../../kube/secret.js';
import { parseDuration } from '../../protocol/checks.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { type Role, secretKeys } from '../../protocol/secrets.js';
import type { Authority } from './authority.js';
import { type SecretContents, planCertificates } from './certificate-plan.js';
import type { OwnedObjects } from './owned-objects.js';
import { secret } from './manifests.js';

/** When a Secret's certificates last changed. Each step of a change of CA waits until pods have had time to see it. */
const changedAtAnnotation = 'atomix.io/changed-at';

/** Creates or updates the peer, client and admin Secrets. Returns the admin's TLS options. */
export async function ensureSecrets(
  cluster: ClusterResource,
  authority: Authority,
  children: OwnedObjects,
): Promise<TlsOptions | undefined> {
  const { metadata, spec } = cluster;
  const read = (role: Role): Promise<Secret | null> =>
    children.read<Secret>(builtIn.secret, secretName(metadata, role));
  const isOpen = spec.security.clientAuth === 'None';
  if (isOpen) {
    const wanted = secret(cluster, secretName(metadata, 'client'), addressFile(cluster, 'client'));
    await children.write(builtIn.secret, wanted, await read('client'));
  }

  const roles: Role[] = isOpen ? ['peer', 'admin'] : ['peer', 'client', 'admin'];
  const secrets = await Promise.all(roles.map(read));
  const durationMs = parseDuration(spec.security.certificateDuration);
  const signer = { ...authority, durationMs };
  const { trusted, reissues } = planCertificates(secrets.map(contentsOf), signer, Date.now());
  let written: Secret | null = null;
  for (const [position, role] of roles.entries()) {
    const live = secrets[position] ?? null;
    const kept = reissues[position] ? null : keyPairOf(live);
    const hosts = role === 'peer' ? hostsOf(cluster) : [];
    const { cert, key } = kept ?? (await issueCertificate(authority, role, { hosts, durationMs }));
    const files = {
      ...addressFile(cluster, role),
      [secretKeys.ca]: trusted,
      [secretKeys.cert]: cert,
      [secretKeys.key]: key,
      [secretKeys.serverName]: serviceHost(metadata),
    };
    const isSame = kept !== null && fileOf(live, secretKeys.ca) === trusted;
    const changedAt =
      (isSame && live?.metadata.annotations?.[changedAtAnnotation]) || new Date().toISOString();
    const wanted = secret(cluster, secretName(metadata, role), files);
    const annotated = { ...wanted.metadata, annotations: { [changedAtAnnotation]: changedAt } };
    written = await children.write(builtIn.secret, { ...wanted, metadata: annotated }, live);
  }
  // The admin's Secret is the last to be written.
  return tlsOf(written);
}

/** Returns null if the Secret has no usable certificate and key. */
function contentsOf(live: Secret | null): SecretContents | null {
  const pair = keyPairOf(live);
  try {
    if (!pair || !new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key))) return null;
  } catch {
    return null;
  }
  // A Secret without the annotation counts as changed long ago.
  const changedAtMs = Date.parse(live?.metadata.annotations?.[changedAtAnnotation] ?? '') || 0;
  return { cert: pair.cert, trusted: fileOf(live, secretKeys.ca), changedAtMs };
}

function addressFile({ metadata }: ClusterResource, role: Role): Record<string, string> {
  if (role === 'peer') return {};
  const host = role === 'client' ? serviceHost(metadata) : headlessHost(metadata);
  // The nodes serve admin calls on their peer port.
  const port = role === 'client' ? standardPorts.client : standardPorts.peer;
  return { [secretKeys.address]: joinAddress(host, port) };
}

function hostsOf({ metadata }: ClusterResource): string[] {
  const { name, namespace } = metadata;
  return [serviceHost(metadata), `${name}.${namespace}`, name, `*.${headlessHost(metadata)}`];
}
