import { createSecureContext } from 'node:tls';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { readSecret } from '../../client/connection/secret.js';
import type { TlsOptions } from '../../client/options.js';

const readEveryMs = 1_000;

/** Returns the current certificates. The same object is returned until the certificates change. */
export type LiveTls = () => TlsOptions;

/**
 * Reloads certificates from a mounted Secret. If the files are unusable, as they can be in the middle of an update,
 * the previous certificates stay in use.
 */
export function liveTlsFromSecret(folder: string, logger: Logger): LiveTls {
  let current = readValidCertificates(folder);
  let readAtMs = performance.now();
  let lastProblem = '';
  return () => {
    if (performance.now() - readAtMs < readEveryMs) return current;
    readAtMs = performance.now();
    try {
      const found = readValidCertificates(folder, current);
      if (found !== current) logger.info({}, 'using new certificates');
      [current, lastProblem] = [found, ''];
    } catch (error) {
      if (messageOf(error) !== lastProblem)
        logger.warn({ error: messageOf(error) }, 'keeping the earlier certificates');
      lastProblem = messageOf(error);
    }
    return current;
  };
}

/** Caches the result of `make`, and calls `make` again when the certificates have changed. */
export function cachePerCertificate<Made>(tls: LiveTls, make: (tls: TlsOptions) => Made): () => Made {
  let last: { readonly from: TlsOptions; readonly made: Made } | null = null;
  return () => {
    const from = tls();
    if (last?.from !== from) last = { from, made: make(from) };
    return last.made;
  };
}

function readValidCertificates(folder: string, known?: TlsOptions): TlsOptions {
  const { tls } = readSecret(folder);
  if (tls === undefined) throw new Error(`${folder} has no certificates. Give --secret-dir a peer Secret.`);
  if (known && JSON.stringify(tls) === JSON.stringify(known)) return known;
  try {
    createSecureContext(tls);
  } catch (error) {
    throw new Error(
      `the certificates in ${folder} cannot be used (${messageOf(error)}). Mount a peer Secret.`,
      { cause: error },
    );
  }
  return tls;
}
