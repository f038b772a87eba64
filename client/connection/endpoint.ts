import { existsSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../../base/errors.js';
import { invalid } from '../../protocol/checks.js';
import { secretMountPath } from '../../protocol/secrets.js';
import type { ConnectOptions, TlsOptions } from '../options.js';
import { readSecret, type SecretContents } from './secret.js';

export type EndpointOptions = Pick<ConnectOptions, 'address' | 'secretDir' | 'tls'>;

export interface Endpoint {
  readonly addresses: readonly string[];
  /** Returns the TLS credentials. It rereads the Secret's files on each call, and so sees renewed certificates. */
  readonly tls: () => TlsOptions | undefined;
}

/** Finds the addresses and credentials to use: from the options, or else from the mounted Secret, or else localhost. */
export function resolveEndpoint(options: EndpointOptions, localPort: number): Endpoint {
  const named = options.secretDir ?? (process.env.ATOMIX_SECRET_DIR || undefined);
  const folder = named ?? (existsSync(secretMountPath) ? secretMountPath : undefined);
  const fromSecret = (): SecretContents | null => (folder === undefined ? null : readSecret(folder));

  const addresses = [options.address ?? fromSecret()?.address ?? `127.0.0.1:${localPort}`].flat();
  if (addresses.length === 0) throw invalid('the list of addresses is empty. Give at least one host:port.');
  addresses.forEach(checkAddress);

  const tls = (): TlsOptions | undefined =>
    options.tls === false ? undefined : (options.tls ?? fromSecret()?.tls);
  // Report bad certificates now. Otherwise they would show only as a connection that never succeeds.
  checkTls(tls());
  return { addresses, tls };
}

export function checkTls(tls: TlsOptions | undefined): void {
  if (tls === undefined) return;
  try {
    createSecureContext({ ca: Buffer.from(tls.ca), cert: Buffer.from(tls.cert), key: Buffer.from(tls.key) });
  } catch (error) {
    const problem = `the TLS certificates cannot be used (${messageOf(error)})`;
    throw invalid(`${problem}. Give ca, cert and key as PEM text.`);
  }
}

export function checkAddress(address: unknown): void {
  const match = typeof address === 'string' ? /^(?:\[[\da-f:.]+\]|[\w.-]+):(\d{1,5})$/i.exec(address) : null;
  const port = Number(match?.[1]);
  if (port >= 1 && port <= 65_535) return;
  const remedy = 'Write it as host:port, such as 127.0.0.1:5678.';
  throw invalid(`${JSON.stringify(address)} is not an address. ${remedy}`);
}
