// Gets a cluster's certificates from cert-manager. cert-manager writes each one to a Secret that no pod mounts. The
// operator copies it from there, so that a new root is trusted everywhere before any certificate depends on it.
import { isIP } from 'node:net';
import type { KeyPair } from '../../admin/certificates.js';
import { childMetadata, type ClusterResource, labelsOf } from '../../kube/cluster-names.js';
import { isApiError } from '../../kube/kube-api.js';
import {
  builtIn,
  type LiveObject,
  type Manifest,
  manifestOf,
  ownerReferenceTo,
  type ResourceType,
} from '../../kube/objects.js';
import { fileOf, keyPairOf, type Secret } from '../../kube/secret.js';
import type { Condition } from '../../protocol/resources/common.js';
import { secretKeys } from '../../protocol/secrets.js';
import { isAsWanted, type Issuer, type WantedCertificate } from './issuer.js';
import type { OwnedCaches, OwnedObjects } from './owned-objects.js';
import { NotYetError, SpecError } from './refusal.js';

const certificateType: ResourceType = {
  apiVersion: 'cert-manager.io/v1',
  kind: 'Certificate',
  plural: 'certificates',
};
/** Certificates are not watched, because cert-manager may not be installed. One that was changed is put right this late. */
const recheckAfterMs = 300_000;

type Certificate = LiveObject<unknown, { readonly conditions?: Condition[] }>;

interface Applied {
  readonly manifest: string;
  readonly atMs: number;
  readonly certificate: Certificate;
}

export class CertManagerCertificates {
  private readonly applied = new Map<string, Applied>();
  private readonly caches: OwnedCaches;
  private readonly children: OwnedObjects;

  constructor(caches: OwnedCaches, children: OwnedObjects) {
    this.caches = caches;
    this.children = children;
  }

  /** Requests each of the certificates. The issuer's `issue` throws for one that has not arrived yet. */
  async issuerFor(cluster: ClusterResource, wanted: readonly WantedCertificate[]): Promise<Issuer> {
    const secrets = await this.caches.list<Secret>(builtIn.secret, cluster.metadata);
    const issued = new Map<string, Secret>();
    for (const one of wanted) {
      const secret = secrets.find(({ metadata }) => metadata.name === issuedName(one));
      if (secret && isUsable(secret, one)) issued.set(one.name, secret);
      const certificate = await this.ensureCertificate(manifestFor(cluster, one), issued.has(one.name));
      if (secret) await this.tieToCertificate(secret, certificate);
    }
    const pairOf = ({ name }: WantedCertificate): KeyPair | null => keyPairOf(issued.get(name) ?? null);
    return {
      anchor: [...issued.values()].map((secret) => fileOf(secret, secretKeys.ca)).join('\n'),
      standingOf: (cert, one) => (pairOf(one)?.cert === cert ? 'current' : 'foreign'),
      issue: (one): Promise<KeyPair> => {
        const pair = pairOf(one);
        return pair ? Promise.resolve(pair) : Promise.reject(this.waitingFor(one));
      },
    };
  }

  /** Deletes the cluster's other Certificates, and with them their Secrets. */
  async keepOnly({ metadata }: ClusterResource, wanted: readonly WantedCertificate[]): Promise<void> {
    const names = wanted.map(issuedName);
    const owners = this.caches
      .listCached(builtIn.secret, metadata)
      .flatMap((secret) => secret.metadata.ownerReferences ?? [])
      .filter(({ kind }) => kind === certificateType.kind);
    const known = [...owners, ...[...this.applied.values()].map(({ certificate }) => certificate.metadata)];
    for (const { name, uid } of known.filter((certificate) => !names.includes(certificate.name))) {
      await this.caches.api.delete(certificateType, { namespace: metadata.namespace, name, uid });
      this.applied.delete(name);
    }
  }

  private async ensureCertificate(wanted: Manifest, isIssued: boolean): Promise<Certificate> {
    const { name } = wanted.metadata;
    const manifest = JSON.stringify(wanted);
    const last = this.applied.get(name);
    if (isIssued && last?.manifest === manifest && performance.now() - last.atMs < recheckAfterMs)
      return last.certificate;
    try {
      const live = await this.children.read<Certificate>(certificateType, name);
      const certificate = await this.children.write(certificateType, wanted, live);
      this.applied.set(name, { manifest, atMs: performance.now(), certificate });
      return certificate;
    } catch (error) {
      if (!isApiError(error, 404)) throw error;
      throw new SpecError(
        'BadAuthority',
        'security.issuerRef needs cert-manager, which is not installed. Install it.',
      );
    }
  }

  /** By default cert-manager leaves a Secret behind when its Certificate is deleted. */
  private async tieToCertificate(secret: Secret, { metadata }: Certificate): Promise<void> {
    if (secret.metadata.ownerReferences?.some(({ uid }) => uid === metadata.uid)) return;
    const ownerReferences = [ownerReferenceTo(certificateType, metadata)];
    const written = await this.caches.api.patch(builtIn.secret, secret, { metadata: { ownerReferences } });
    this.caches.recordWrite(builtIn.secret, secret, written);
  }

  private waitingFor(wanted: WantedCertificate): NotYetError {
    const name = issuedName(wanted);
    const ready = this.applied
      .get(name)
      ?.certificate.status?.conditions?.find(({ type }) => type === 'Ready');
    const unusable = `The issuer must give ${secretKeys.ca}, and keep the subject and the names that are asked for`;
    const cause = ready?.status === 'True' ? unusable : (ready?.message ?? 'It has no status yet');
    return new NotYetError(
      'WaitingForCertificates',
      `Waiting for cert-manager's Certificate ${name}. ${cause}.`,
    );
  }
}

function issuedName({ name }: WantedCertificate): string {
  return `${name}-issued`;
}

function isUsable(secret: Secret, wanted: WantedCertificate): boolean {
  const pair = keyPairOf(secret);
  return pair !== null && fileOf(secret, secretKeys.ca) !== '' && isAsWanted(pair.cert, wanted);
}

function manifestFor(cluster: ClusterResource, wanted: WantedCertificate): Manifest {
  const { role, commonName, hosts } = wanted;
  const { issuerRef, certificateDuration } = cluster.spec.security;
  const spec = {
    secretName: issuedName(wanted),
    secretTemplate: { labels: labelsOf(cluster.metadata) },
    issuerRef,
    commonName,
    subject: { organizationalUnits: [role] },
    dnsNames: hosts.filter((host) => !isIP(host)),
    ipAddresses: hosts.filter((host) => isIP(host)),
    duration: certificateDuration,
    usages: ['digital signature', 'client auth', ...(role === 'peer' ? ['server auth'] : [])],
    privateKey: { algorithm: 'ECDSA', size: 256, encoding: 'PKCS8', rotationPolicy: 'Always' },
  };
  return manifestOf(certificateType, childMetadata(cluster, issuedName(wanted)), { spec });
}
