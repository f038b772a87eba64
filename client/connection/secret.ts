import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../base/errors.js';
import { invalid } from '../../protocol/checks.js';
import { secretKeys } from '../../protocol/secrets.js';
import type { TlsOptions } from '../options.js';

/** The connection details in a folder where a cluster's Kubernetes Secret is mounted. */
export interface SecretContents {
  readonly address: string | undefined;
  readonly tls: TlsOptions | undefined;
}

export function readSecret(folder: string): SecretContents {
  const has = (key: string): boolean => existsSync(join(folder, key));
  const read = (key: string): string => {
    try {
      return readFileSync(join(folder, key), 'utf8');
    } catch (error) {
      const problem = `cannot read ${key} of the Secret in ${folder} (${messageOf(error)})`;
      throw invalid(`${problem}. Mount the whole Secret.`);
    }
  };
  const hasTls = has(secretKeys.ca) || has(secretKeys.cert) || has(secretKeys.key);
  if (!hasTls && !has(secretKeys.address)) {
    throw invalid(`${folder} holds no Secret of a cluster. Mount the Secret <cluster>-client there.`);
  }
  const readTls = (): TlsOptions => ({
    ca: read(secretKeys.ca),
    cert: read(secretKeys.cert),
    key: read(secretKeys.key),
    serverName: read(secretKeys.serverName).trim(),
  });
  return {
    address: has(secretKeys.address) ? read(secretKeys.address).trim() : undefined,
    tls: hasTls ? readTls() : undefined,
  };
}
