import { isIP } from 'node:net';
import { commonNameOf, type KeyPair, parseCertificate } from '../../admin/certificates.js';
import { type ClusterResource, headlessHost, secretName, serviceHost } from '../../kube/cluster-names.js';
import type { Role } from '../../protocol/secrets.js';
import type { Standing } from './certificate-plan.js';

export interface WantedCertificate {
  /** Unique in the cluster's namespace. */
  readonly name: string;
  readonly role: Role;
  readonly commonName: string;
  /** The DNS names and IP addresses that a server answers under. */
  readonly hosts: readonly string[];
}

/** Where a cluster's certificates come from: a CA whose key the operator has, or cert-manager. */
export interface Issuer {
  /** The root certificates that a peer must trust in order to accept this issuer's certificates. */
  readonly anchor: string;
  standingOf(cert: string, wanted: WantedCertificate): Standing;
  issue(wanted: WantedCertificate): Promise<KeyPair>;
}

/** The certificates in the cluster's own Secrets. The admin's comes last. */
export function clusterCertificates(cluster: ClusterResource, clusterDomain: string): WantedCertificate[] {
  const { metadata, spec } = cluster;
  const roles: Role[] = spec.security.clientAuth === 'None' ? ['peer', 'admin'] : ['peer', 'client', 'admin'];
  const serviceHosts = [serviceHost(metadata), `*.${headlessHost(metadata)}`];
  const hosts = new Set([
    ...serviceHosts,
    ...serviceHosts.map((host) => `${host}.${clusterDomain}`),
    `${metadata.name}.${metadata.namespace}`,
    metadata.name,
    ...(spec.security.extraNames ?? []),
  ]);
  return roles.map((role) => ({
    name: secretName(metadata, role),
    role,
    commonName: commonNameOf(role),
    hosts: role === 'peer' ? [...hosts] : [],
  }));
}

export function hostsIn(cert: string): string[] {
  return parseCertificate(cert).subjectAltName?.split(', ') ?? [];
}

/** The subject decides a certificate's rights, so one that an issuer has altered must not be used. */
export function isAsWanted(cert: string, { role, commonName, hosts }: WantedCertificate): boolean {
  const parsed = parseCertificate(cert);
  const subject = parsed.subject.split('\n');
  const roles = subject.filter((part) => part.startsWith('OU='));
  const listed = hostsIn(cert);
  const covers = (host: string): boolean =>
    isIP(host) ? parsed.checkIP(host) !== undefined : listed.includes(`DNS:${host}`);
  return subject.includes(`CN=${commonName}`) && roles.join() === `OU=${role}` && hosts.every(covers);
}
