import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, issueCertificate, type KeyPair } from '../../admin/certificates.js';
import * as certificatePlan from '../../operator/cluster/certificate-plan.js';
import { cleanupAfter } from '../support/cleanup.js';

const cleanup = cleanupAfter(afterAll);
const hourMs = 3_600_000;
const durationMs = 30 * hourMs;
const [old, next] = await Promise.all([createAuthority('old'), createAuthority('next')]);
const signerOf = ({ cert }: KeyPair) => ({ cert, anchor: cert, durationMs });

const { secretPropagationMs } = certificatePlan;

type SecretContents = Omit<certificatePlan.SecretContents, 'standing'>;

function planCertificates(
  secrets: (SecretContents | null)[],
  signer: ReturnType<typeof signerOf>,
  nowMs: number,
) {
  const judged = secrets.map(
    (one) => one && { ...one, standing: certificatePlan.standingOf(one.cert, signer, nowMs) },
  );
  const { trusted, reissues } = certificatePlan.planCertificates(judged, signer.anchor, nowMs);
  return { trusted, reissues };
}

async function holder(issuer: KeyPair, trusted: string, changedAtMs = 0): Promise<SecretContents> {
  return { cert: (await issueCertificate(issuer, 'client', { durationMs })).cert, trusted, changedAtMs };
}

test('a certificate is renewed after two thirds of its life, or when its duration is changed', async () => {
  const holders = [await holder(old, old.cert), null];
  const planAt = (hours: number, signer = signerOf(old)) =>
    planCertificates(holders, signer, Date.now() + hours * hourMs);
  expect(planAt(19)).toEqual({ trusted: old.cert, reissues: [false, true] });
  expect(planAt(21).reissues).toEqual([true, true]);
  expect(planAt(0, { ...signerOf(old), durationMs: hourMs }).reissues).toEqual([true, true]);
});

test('one that ends with its CA is not issued again and again', async () => {
  const signer = { ...signerOf(old), durationMs: 1e12 };
  const { cert } = await issueCertificate(old, 'client', signer);
  const lateMs = Date.now() + 9 * 365 * 24 * hourMs;
  expect(planCertificates([{ cert, trusted: old.cert, changedAtMs: 0 }], signer, lateMs).reissues).toEqual([
    false,
  ]);
});

test('a new CA is trusted, then used, and then trusted alone, each once the step before has spread', async () => {
  const both = [old.cert, next.cert].sort().join('');
  const nowMs = Date.now();
  const plan = (holders: SecretContents[], waitMs: number) =>
    planCertificates(holders, signerOf(next), nowMs + waitMs);
  expect(plan([await holder(old, old.cert)], 0)).toEqual({ trusted: both, reissues: [false] });

  const trusting = await holder(old, both, nowMs);
  expect(plan([trusting], secretPropagationMs - 1).reissues).toEqual([false]);
  expect(plan([trusting, await holder(old, old.cert)], secretPropagationMs).reissues).toEqual([false, false]);
  expect(plan([trusting], secretPropagationMs)).toEqual({ trusted: both, reissues: [true] });

  const using = await holder(next, both, nowMs);
  expect(plan([using], secretPropagationMs - 1).trusted).toBe(both);
  expect(plan([using, trusting], secretPropagationMs)).toEqual({ trusted: both, reissues: [false, true] });
  expect(plan([using], secretPropagationMs)).toEqual({ trusted: next.cert, reissues: [false] });
});

test('a CA that keeps its key under another name has its certificates issued again', async () => {
  const keyFile = join(cleanup.folder(), 'key');
  writeFileSync(keyFile, old.key);
  const renamed = execFileSync('openssl', ['req', '-x509', '-key', keyFile, '-subj', '/CN=renamed'], {
    encoding: 'utf8',
  });
  const holders = [await holder(old, old.cert + renamed)];
  expect(planCertificates(holders, signerOf({ ...old, cert: renamed }), Date.now())).toMatchObject({
    trusted: expect.stringContaining(old.cert),
    reissues: [true],
  });
});
