// When to issue certificates, and whom to trust meanwhile. Nothing here talks to Kubernetes.
import { X509Certificate } from 'node:crypto';
import { backdateMs, certificatesIn, chainOf } from '../../admin/certificates.js';

/** Twice what a kubelet takes to update a mounted Secret. */
export const spreadWithinMs = 120_000;

/** What one of the Secrets with a certificate has. */
export interface Holder {
  readonly cert: string;
  readonly trusted: string;
  readonly changedAtMs: number;
}

export interface Signer {
  readonly cert: string;
  /** What must be trusted for its certificates to be. */
  readonly anchor: string;
  readonly durationMs: number;
}

export interface CertificatePlan {
  readonly trusted: string;
  /** For each holder. */
  readonly reissues: boolean[];
}

/**
 * A change of CA takes three steps, each once the one before has reached every pod: trust both, use the new one,
 * trust only that. `holders` has null for a Secret that is missing.
 */
export function planCertificates(
  holders: readonly (Holder | null)[],
  signer: Signer,
  nowMs: number,
): CertificatePlan {
  const present = holders.filter((holder) => holder !== null);
  const anchors = certificatesIn(signer.anchor);
  const hasSpread = present.every(({ changedAtMs }) => nowMs - changedAtMs >= spreadWithinMs);
  const isTrusted = present.every(({ trusted }) =>
    anchors.every((anchor) => certificatesIn(trusted).includes(anchor)),
  );
  const isOurs = ({ cert }: Holder): boolean => isIssuedBy(cert, signer);
  const isDone = present.every(isOurs) && isTrusted && hasSpread;
  const earlier = isDone ? [] : present.flatMap(({ trusted }) => certificatesIn(trusted));

  const reissues = holders.map((holder) => {
    if (holder === null || lifeOf(holder.cert).endMs <= nowMs) return true;
    return isOurs(holder) ? isDue(holder.cert, signer, nowMs) : isTrusted && hasSpread;
  });
  return { trusted: [...new Set([...anchors, ...earlier])].sort().join(''), reissues };
}

/** After two thirds of its life. */
export function isAged(cert: string, nowMs: number): boolean {
  const { startMs, endMs } = lifeOf(cert);
  return nowMs >= endMs - (endMs - startMs) / 3;
}

/** A CA may keep its key and yet get another name or another root. */
function isIssuedBy(cert: string, signer: Signer): boolean {
  const [leaf, issuer] = [new X509Certificate(cert), new X509Certificate(signer.cert)];
  const hasChain = certificatesIn(cert).slice(1).join('') === chainOf(signer.cert);
  return hasChain && leaf.checkIssued(issuer) && leaf.verify(issuer.publicKey);
}

function isDue(cert: string, signer: Signer, nowMs: number): boolean {
  const { startMs, endMs } = lifeOf(cert);
  const signerEndMs = lifeOf(signer.cert).endMs;
  const wantedEndMs = Math.min(startMs + signer.durationMs, signerEndMs);
  // Certificates count in whole seconds.
  if (Math.abs(endMs - wantedEndMs) > 1_000) return true;
  return isAged(cert, nowMs) && endMs < signerEndMs;
}

function lifeOf(cert: string): { startMs: number; endMs: number } {
  const { validFrom, validTo } = new X509Certificate(cert);
  return { startMs: Date.parse(validFrom) + backdateMs, endMs: Date.parse(validTo) };
}
