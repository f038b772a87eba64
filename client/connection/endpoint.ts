import { existsSync } from 'node:fs';
import { invalid } from '../../protocol/checks.js';
import { secretMountPath } from '../../protocol/secrets.js';
import type { ConnectOptions, TlsOptions } from '../options.js';
import { channelCredentials, checkAddress } from './channel.js';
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
  channelCredentials(tls());
  return { addresses, tls };
}
