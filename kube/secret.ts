import type { KeyPair } from '../admin/certificates.js';
import type { TlsOptions } from '../client/options.js';
import { secretKeys } from '../protocol/secrets.js';
import type { LiveMetadata } from './objects.js';

export interface Secret {
  readonly metadata: LiveMetadata;
  readonly data?: Record<string, string>;
}

/** Returns undefined if the Secret lacks a certificate or a key. */
export function tlsOf(secret: Secret | null): TlsOptions | undefined {
  const pair = keyPairOf(secret);
  const [ca, serverName] = [fileOf(secret, secretKeys.ca), fileOf(secret, secretKeys.serverName)];
  return pair ? { ...pair, ca, serverName } : undefined;
}

export function fileOf(secret: Secret | null, key: string): string {
  return Buffer.from(secret?.data?.[key] ?? '', 'base64').toString();
}

export function keyPairOf(secret: Secret | null): KeyPair | null {
  const pair = { cert: fileOf(secret, secretKeys.cert), key: fileOf(secret, secretKeys.key) };
  return pair.cert === '' || pair.key === '' ? null : pair;
}
