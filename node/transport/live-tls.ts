import { createSecureContext } from 'node:tls';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { readSecret } from '../../client/connection/secret.js';
import type { TlsOptions } from '../../client/options.js';

const readEveryMs = 1_000;

/** The certificates of the moment. It gives the same object for as long as they are the same. */
export type LiveTls = () => TlsOptions;

/** Follows a mounted Secret. Files that do not fit together, as in the middle of an update, leave the earlier ones in use. */
export function followSecret(folder: string, log: Log): LiveTls {
  let current = readUsable(folder);
  let readAtMs = performance.now();
  let lastProblem = '';
  return () => {
    if (performance.now() - readAtMs < readEveryMs) return current;
    readAtMs = performance.now();
    try {
      const found = readUsable(folder, current);
      if (found !== current) log.info({}, 'using new certificates');
      [current, lastProblem] = [found, ''];
    } catch (error) {
      if (messageOf(error) !== lastProblem)
        log.warn({ error: messageOf(error) }, 'keeping the earlier certificates');
      lastProblem = messageOf(error);
    }
    return current;
  };
}

/** Makes something anew each time that the certificates have changed. */
export function perCertificate<Made>(tls: LiveTls, make: (tls: TlsOptions) => Made): () => Made {
  let last: { readonly from: TlsOptions; readonly made: Made } | null = null;
  return () => {
    const from = tls();
    if (last?.from !== from) last = { from, made: make(from) };
    return last.made;
  };
}

function readUsable(folder: string, known?: TlsOptions): TlsOptions {
  const { tls } = readSecret(folder);
  if (tls === undefined) throw new Error(`${folder} has no certificates. Give --secret-dir a peer Secret.`);
  if (known && JSON.stringify(tls) === JSON.stringify(known)) return known;
  try {
    createSecureContext(tls);
  } catch (error) {
    throw new Error(
      `the certificates in ${folder} cannot be used (${messageOf(error)}). Mount a peer Secret.`,
      {
        cause: error,
      },
    );
  }
  return tls;
}
