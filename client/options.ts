import type { Codec } from './codec.js';

/** The options that every call to the cluster accepts as its last argument. */
export interface CallOptions {
  /**
   * How many milliseconds the call may take, including retries. Default: the `timeoutMs` that was given to
   * `connect`, or else 15,000 (5,000 for handles from `set`, `multiset` and `multimap`). `lock()` and
   * `lead()` have no default timeout, and nor has the wait of a drain or of a `take`.
   */
  readonly timeoutMs?: number;
  /**
   * Aborts the call, which then throws `Aborted`. A write that was already sent throws `OutcomeUnknown`
   * instead.
   */
  readonly signal?: AbortSignal;
}

/** Certificates for mutual TLS, as PEM text. */
export interface TlsOptions {
  /** The certificate of the authority that signed the nodes' certificates. */
  readonly ca: string;
  /** The client's certificate. */
  readonly cert: string;
  /** The private key of the client's certificate. */
  readonly key: string;
  /** The name to expect in a node's certificate. Default: the host that is dialled. */
  readonly serverName?: string;
}

/** The options of `connect()`. */
export interface ConnectOptions {
  /**
   * The `host:port` of a node, or a list of such addresses. Any node will do. Default: the address in the
   * client Secret, or else 127.0.0.1:5678.
   */
  readonly address?: string | readonly string[];
  /**
   * A folder that holds a cluster's client Secret. Default: the environment variable `ATOMIX_SECRET_DIR`, or
   * else /var/run/secrets/atomix if that folder exists.
   */
  readonly secretDir?: string;
  /** The certificates to use instead of the Secret's certificates. Pass `false` to connect without TLS. */
  readonly tls?: TlsOptions | false;
  /**
   * How long the cluster keeps this client's sessions without hearing from the client, from 250 ms to 1 hour.
   * When a session ends, its locks, candidacies and tasks are released. Default: 15,000.
   */
  readonly sessionTimeoutMs?: number;
  /**
   * The timeout for connecting, and the default timeout of every call, in milliseconds. Default: 15,000, but
   * 5,000 for calls on handles from `set`, `multiset` and `multimap`.
   */
  readonly timeoutMs?: number;
  /** Aborts the attempt to connect. The signal has no effect once the client is connected. */
  readonly signal?: AbortSignal;
  /**
   * Whether the client connects directly to each partition's leader. With `false`, the client uses only the
   * given addresses, and those nodes forward its calls. Default: true.
   */
  readonly discoverNodes?: boolean;
  /** Called when the cluster has ended one of this client's sessions. Later calls use a new session. */
  readonly onSessionExpired?: () => void;
}

/** The options for opening a primitive. `timeoutMs` and `signal` apply only to the opening. */
export interface OpenOptions extends CallOptions {
  /**
   * A label for the handle, which the handle's `applicationId()` returns. The cluster does not use the label.
   */
  readonly applicationId?: string;
}

/** The options for opening a primitive that stores values, elements or payloads. */
export interface CodecOptions<Value> extends OpenOptions {
  /** Converts the values to and from bytes. Default: `jsonCodec()`. */
  readonly codec?: Codec<Value>;
}

/** @internal */
export const defaultCallTimeoutMs = 15_000;

/** @internal Tells call options from other arguments: they are an object that has no other fields. */
export function isCallOptions(argument: unknown): boolean {
  if (typeof argument !== 'object' || argument === null || Array.isArray(argument)) return false;
  return Object.keys(argument).every((field) => field === 'timeoutMs' || field === 'signal');
}
