// Creates a cluster's certificate authority (CA), and issues the certificates for mutual TLS.
import 'reflect-metadata';
import { createPrivateKey, KeyObject, webcrypto, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { memoize } from '../base/memoize.js';
import type { Role } from '../protocol/secrets.js';

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const tenYearsMs = 10 * 365 * 24 * 3_600_000;
const curves: Record<string, string | undefined> = {
  prime256v1: 'P-256',
  secp384r1: 'P-384',
  secp521r1: 'P-521',
};
/** Certificates are valid from this long ago, so that a node whose clock is behind still accepts a new one. */
export const backdateMs = 3_600_000;

/** A certificate and its private key, both as PEM text. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface CertificateOptions {
  /** The DNS names and IP addresses that a server answers under. */
  readonly hosts?: readonly string[];
  readonly commonName?: string;
  readonly durationMs?: number;
}

/** Enough for the four certificates of each of a thousand clusters. */
const rememberedCertificatesMax = 4_096;

/**
 * Parses the first certificate in PEM text. The operator looks at each certificate several times in every reconcile,
 * and parsing it each time would take most of the operator's processor time.
 */
export const parseCertificate: (text: string) => X509Certificate = memoize(
  rememberedCertificatesMax,
  (text) => new X509Certificate(text),
);

export const parsePrivateKey: (text: string) => KeyObject = memoize(rememberedCertificatesMax, (text) =>
  createPrivateKey(text),
);

export function commonNameOf(role: Role): string {
  return `atomix-${role}`;
}

export async function createAuthority(commonName: string): Promise<KeyPair> {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: [{ CN: [commonName] }],
    keys,
    signingAlgorithm: algorithm,
    ...validity(tenYearsMs, Infinity),
    extensions: [
      // A CA, with no intermediate CA below it. The last argument marks an extension as critical.
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return toPem(certificate, keys);
}

/**
 * Issues a certificate for a role. Only a peer's certificate is valid for a TLS server, so a client cannot pose as a
 * node.
 */
export async function issueCertificate(
  authority: KeyPair,
  role: Role,
  { hosts = [], commonName = commonNameOf(role), durationMs = tenYearsMs }: CertificateOptions = {},
): Promise<KeyPair> {
  const keys = await newKeys();
  const issuer = new x509.X509Certificate(certificatesIn(authority.cert)[0] ?? '');
  const issuerKey = createPrivateKey(authority.key);
  const signingAlgorithm = signingAlgorithmOf(issuerKey) ?? algorithm;
  const issuerKeyId = issuer.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
  const names = hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  const pkcs8 = issuerKey.export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [{ OU: [role] }, { CN: [commonName] }],
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey: await webcrypto.subtle.importKey('pkcs8', pkcs8, signingAlgorithm, false, ['sign']),
    signingAlgorithm,
    ...validity(durationMs, issuer.notAfter.getTime()),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(role === 'peer' ? [clientAuth, serverAuth] : [clientAuth]),
      ...(issuerKeyId === undefined ? [] : [new x509.AuthorityKeyIdentifierExtension(issuerKeyId)]),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  const { cert, key } = toPem(certificate, keys);
  return { cert: cert + chainOf(authority.cert), key };
}

/**
 * Returns the CA certificates to send along with a certificate that this CA issued, so that a peer which trusts only
 * the root CA can verify it. Returns '' if this CA is itself the root.
 */
export function chainOf(authorityCert: string): string {
  const certificates = certificatesIn(authorityCert);
  const { subject, issuer } = parseCertificate(certificates[0] ?? '');
  return subject === issuer ? '' : certificates.join('');
}

/** Splits PEM text into its certificates. Each ends with a newline. */
export function certificatesIn(text: string): string[] {
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => `${block.replaceAll('\r', '')}\n`);
}

/** Returns the algorithm for signing with this key, or null if the kind of key is not supported. */
export function signingAlgorithmOf(
  key: KeyObject,
): { name: string; hash: string; namedCurve?: string } | null {
  if (key.asymmetricKeyType === 'rsa') return { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
  const namedCurve = curves[key.asymmetricKeyDetails?.namedCurve ?? ''];
  return namedCurve === undefined ? null : { ...algorithm, namedCurve };
}

function newKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
}

function validity(durationMs: number, latestMs: number): { notBefore: Date; notAfter: Date } {
  const nowMs = Date.now();
  return {
    notBefore: new Date(nowMs - backdateMs),
    notAfter: new Date(Math.min(nowMs + durationMs, latestMs)),
  };
}

function toPem(certificate: x509.X509Certificate, keys: webcrypto.CryptoKeyPair): KeyPair {
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' });
  return { cert: `${certificate.toString('pem')}\n`, key: key.toString() };
}
