import type { Codec } from './codec.js';

/** What every call accepts. */
export interface CallOptions {
  /** How long the call may take, retries included. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Certificates for mutual TLS, as PEM text. */
export interface TlsOptions {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
  /** The name to expect in a node's certificate. Default: the host that is dialled. */
  readonly serverName?: string;
}

export interface ConnectOptions {
  /** One `host:port` or several. Default: the one in the mounted Secret, or else 127.0.0.1:5678. */
  readonly address?: string | readonly string[];
  /** A folder with a cluster's client Secret. Default: ATOMIX_SECRET_DIR, or else /var/run/secrets/atomix. */
  readonly secretDir?: string;
  /** Overrides the Secret's certificates. `false` connects without TLS. */
  readonly tls?: TlsOptions | false;
  /** How long the cluster keeps this client's sessions without hearing from it. Default: 15000. */
  readonly sessionTimeoutMs?: number;
  /** For connecting, and the default for every call. Default: 15000, and 5000 for the collections' calls. */
  readonly timeoutMs?: number;
  /** Aborts the connecting. It has no effect afterwards. */
  readonly signal?: AbortSignal;
  /** `false` keeps the client to the given addresses, where it would otherwise go straight to each leader. */
  readonly discoverNodes?: boolean;
  /** Called when the cluster has ended one of this client's sessions. Later calls use a new one. */
  readonly onSessionExpired?: () => void;
}

export interface OpenOptions extends CallOptions {
  /** What the handle's `applicationId()` returns. */
  readonly applicationId?: string;
}

export interface CodecOptions<Value> extends OpenOptions {
  /** Default: JSON. */
  readonly codec?: Codec<Value>;
}

/** @internal */
export const standardTimeoutMs = 15_000;
