import type { X509Certificate } from 'node:crypto';
import {
  certificatesIn,
  createAuthority,
  issueCertificate,
  type KeyPair,
  parseCertificate,
  parsePrivateKey,
  signingAlgorithmOf,
} from '../../admin/certificates.js';
import { messageOf } from '../../base/errors.js';
import { childMetadata, type ClusterResource, secretName } from '../../kube/cluster-names.js';
import { builtIn } from '../../kube/objects.js';
import { fileOf, keyPairOf, type Secret } from '../../kube/secret.js';
import { secretKeys } from '../../protocol/secrets.js';
import type { RecentReads } from '../runtime/recent-reads.js';
import { isPastRenewalTime, type Standing, standingOf } from './certificate-plan.js';
import { hostsIn, isAsWanted, type Issuer } from './issuer.js';
import type { OwnedObjects } from './owned-objects.js';
import { secret } from './manifests.js';
import { SpecError } from './refusal.js';

const userSecretMaxAgeMs = 60_000;

/** The certificate authority (CA) that signs a cluster's certificates. */
export interface Authority extends KeyPair {
  /** The trust anchor: the CA's own certificate, or the root certificate that the CA's chain leads to. */
  readonly anchor: string;
}

export function issuerOf(authority: Authority, durationMs: number): Issuer {
  return {
    anchor: authority.anchor,
    standingOf(cert, wanted): Standing {
      const standing = standingOf(cert, { cert: authority.cert, durationMs }, Date.now());
      const hasWantedNames = isAsWanted(cert, wanted) && hostsIn(cert).length === wanted.hosts.length;
      return standing === 'current' && !hasWantedNames ? 'due' : standing;
    },
    issue: ({ role, commonName, hosts }) =>
      issueCertificate(authority, role, { commonName, hosts, durationMs }),
  };
}

/**
 * Returns the CA that the operator manages for the cluster. A missing, unusable or old CA is replaced. So is the CA of a
 * cluster that was copied from another namespace, so that neither cluster admits the other's certificates.
 */
export async function ensureManagedAuthority(
  cluster: ClusterResource,
  children: OwnedObjects,
  { isCopied }: { isCopied: boolean },
): Promise<Authority> {
  const name = secretName(cluster.metadata, 'ca');
  const live = await children.read<Secret>(builtIn.secret, name);
  const kept = keyPairOf(live);
  const isUsable =
    kept !== null &&
    !isCopied &&
    problemOf({ ...kept, anchor: kept.cert }) === null &&
    !isPastRenewalTime(kept.cert, Date.now());
  const { cert, key } = isUsable
    ? kept
    : await createAuthority(`atomix-ca-${cluster.metadata.uid.slice(0, 8)}-${Date.now()}`);
  const files = { [secretKeys.cert]: cert, [secretKeys.key]: key };
  await children.write(builtIn.secret, secret(childMetadata(cluster, name), files), live);
  return { cert, key, anchor: cert };
}

/** Returns the CA that the user provides in `security.caSecretName`. Throws a `SpecError` if the CA is unusable. */
export async function readUserAuthority(
  reads: RecentReads,
  namespace: string,
  name: string,
): Promise<Authority> {
  const live = await reads.get<Secret>(builtIn.secret, { namespace, name }, userSecretMaxAgeMs);
  const pair = keyPairOf(live);
  const authority = pair && { ...pair, anchor: fileOf(live, secretKeys.ca) || pair.cert };
  const problem = authority
    ? problemOf(authority)
    : `it must exist, and have ${secretKeys.cert} and ${secretKeys.key}`;
  if (authority && problem === null) return authority;
  reads.forget(builtIn.secret, name);
  const message = `The Secret ${name} of security.caSecretName cannot be used: ${problem}.`;
  throw new SpecError('BadAuthority', message);
}

function problemOf({ cert, key, anchor }: Authority): string | null {
  try {
    const [certificate, privateKey] = [parseCertificate(cert), parsePrivateKey(key)];
    if (!certificate.ca) return "its certificate is not a CA's";
    if (!certificate.checkPrivateKey(privateKey)) return 'its key is not that of its certificate';
    if (signingAlgorithmOf(privateKey) === null)
      return 'its key must be RSA, or ECDSA on P-256, P-384 or P-521';
    if (reachesRoot(cert, anchor)) return null;
    return `its certificate has expired, or does not lead to a valid root in ${secretKeys.ca}`;
  } catch (error) {
    return `it is not PEM text of a certificate and a key (${messageOf(error)})`;
  }
}

/** OpenSSL trusts a chain only if the chain ends in a self-signed certificate. */
function reachesRoot(chain: string, anchor: string): boolean {
  const parse = (text: string): X509Certificate[] => certificatesIn(text).map((one) => parseCertificate(one));
  const isValid = ({ validTo }: X509Certificate): boolean => Date.parse(validTo) > Date.now();
  return parse(anchor).some((root) =>
    [...parse(chain), root].every(
      (link, position, links) => isValid(link) && link.verify((links[position + 1] ?? root).publicKey),
    ),
  );
}
