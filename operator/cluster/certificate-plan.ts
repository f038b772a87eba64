// Decides when to issue certificates, and which CAs to trust in the meantime. This file does no I/O.
import { backdateMs, certificatesIn, chainOf, parseCertificate } from '../../admin/certificates.js';

/** The time for a changed Secret to reach every pod: twice what a kubelet takes to update a mounted Secret. */
export const secretPropagationMs = 120_000;

/** A certificate is `due` if its own CA should issue it again, and `foreign` if another CA or key has to replace it. */
export type Standing = 'current' | 'due' | 'foreign';

/** The contents of a Secret with a certificate. `trusted` is its bundle of CA certificates. */
export interface SecretContents {
  readonly cert: string;
  readonly standing: Standing;
  readonly trusted: string;
  readonly changedAtMs: number;
}

/** A CA whose key the operator has. */
export interface Signer {
  readonly cert: string;
  readonly durationMs: number;
}

export interface CertificatePlan {
  /** The bundle of CA certificates to put in every Secret. */
  readonly trusted: string;
  /** Whether every pod trusts the current CA, so that a certificate from it can be put to use. */
  readonly maySwitch: boolean;
  /** For each Secret, whether it needs a new certificate. */
  readonly reissues: boolean[];
}

/**
 * A change of CA takes three steps: trust both CAs, switch to certificates from the new CA, and trust only the new CA.
 * Each step waits until the previous step has reached every pod. `secrets` has null for a Secret that is missing.
 * `anchor` is what a peer must trust in order to accept the current CA's certificates.
 */
export function planCertificates(
  secrets: readonly (SecretContents | null)[],
  anchor: string,
  nowMs: number,
): CertificatePlan {
  const present = secrets.filter((secret) => secret !== null);
  const anchors = certificatesIn(anchor);
  const hasPropagated = present.every(({ changedAtMs }) => nowMs - changedAtMs >= secretPropagationMs);
  const isTrusted = present.every(({ trusted }) =>
    anchors.every((root) => certificatesIn(trusted).includes(root)),
  );
  const maySwitch = isTrusted && hasPropagated;
  const isDone = maySwitch && present.every(({ standing }) => standing !== 'foreign');
  const earlier = isDone ? [] : present.flatMap(({ trusted }) => certificatesIn(trusted));
  const reissues = secrets.map((secret) => needsCertificate(secret, maySwitch, nowMs));
  return { trusted: [...new Set([...anchors, ...earlier])].sort().join(''), maySwitch, reissues };
}

export function needsCertificate(secret: SecretContents | null, maySwitch: boolean, nowMs: number): boolean {
  if (secret === null || validityOf(secret.cert).endMs <= nowMs) return true;
  return secret.standing === 'foreign' ? maySwitch : secret.standing === 'due';
}

export function standingOf(cert: string, signer: Signer, nowMs: number): Standing {
  if (!isIssuedBy(cert, signer)) return 'foreign';
  return needsReissue(cert, signer, nowMs) ? 'due' : 'current';
}

/** Whether two thirds of the certificate's lifetime have passed. */
export function isPastRenewalTime(cert: string, nowMs: number): boolean {
  const { startMs, endMs } = validityOf(cert);
  return nowMs >= endMs - (endMs - startMs) / 3;
}

/** Checks more than the signature, because a CA may keep its key and yet get another name or another root. */
function isIssuedBy(cert: string, signer: Signer): boolean {
  const [leaf, issuer] = [parseCertificate(cert), parseCertificate(signer.cert)];
  const hasChain = certificatesIn(cert).slice(1).join('') === chainOf(signer.cert);
  return hasChain && leaf.checkIssued(issuer) && leaf.verify(issuer.publicKey);
}

function needsReissue(cert: string, signer: Signer, nowMs: number): boolean {
  const { startMs, endMs } = validityOf(cert);
  const signerEndMs = validityOf(signer.cert).endMs;
  const wantedEndMs = Math.min(startMs + signer.durationMs, signerEndMs);
  // A certificate is reissued at once if its lifetime is not the wanted one, as after a change of the duration. The
  // tolerance is needed because certificates store their times in whole seconds.
  if (Math.abs(endMs - wantedEndMs) > 1_000) return true;
  // No certificate outlives its CA, so one that already ends with its CA would gain nothing from a renewal.
  return isPastRenewalTime(cert, nowMs) && endMs < signerEndMs;
}

/**
 * `startMs` is when the certificate was issued. Its `validFrom` is set earlier, to allow for clocks that are behind.
 */
function validityOf(cert: string): { startMs: number; endMs: number } {
  const { validFrom, validTo } = parseCertificate(cert);
  return { startMs: Date.parse(validFrom) + backdateMs, endMs: Date.parse(validTo) };
}
