import { type ChannelCredentials, type ChannelOptions, Client, credentials } from '@grpc/grpc-js';
import { messageOf } from '../base/errors.js';
import { checkTls } from '../client/connection/endpoint.js';
import type { TlsOptions } from '../client/options.js';

function channelCredentials(tls: TlsOptions | undefined): ChannelCredentials {
  if (tls === undefined) return credentials.createInsecure();
  checkTls(tls);
  return credentials.createSsl(Buffer.from(tls.ca), Buffer.from(tls.key), Buffer.from(tls.cert));
}

/** The HTTP/2 flow control window. The default of 64 KiB would throttle any connection that has latency. */
const flowControlWindowBytes = 4 * 1024 * 1024;

/**
 * Opens a gRPC channel that shares no connection with other channels. Callers replace the channel after a failure. That
 * resolves the host name afresh, and avoids gRPC's reconnect backoff of up to 120 s and its 30 s between DNS lookups.
 */
export function openChannel(address: string, tls: TlsOptions | undefined): Client {
  const options: ChannelOptions = {
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_channelz': 0,
    'grpc.enable_retries': 0,
    'grpc.enable_http_proxy': 0,
    'grpc.service_config_disable_resolution': 1,
    'grpc.keepalive_time_ms': 2_000,
    'grpc.keepalive_timeout_ms': 5_000,
    'grpc-node.flow_control_window': flowControlWindowBytes,
  };
  if (tls?.serverName !== undefined) options['grpc.ssl_target_name_override'] = tls.serverName;
  // Without the `dns:` scheme, gRPC would take a host with a name such as "unix" for the name of a resolver.
  return new Client(`dns:${address}`, channelCredentials(tls), options);
}

/** Returns the message of a gRPC error, without the status code and the notes that grpc-js adds. */
export function grpcReason(error: unknown): string {
  const hasDetails = typeof error === 'object' && error !== null && 'details' in error;
  return (hasDetails ? String(error.details) : messageOf(error))
    .replace(/^No connection established\. Last error: (Error: )?/, '')
    .replace(/\.? Resolution note:.*$/s, '')
    .trim();
}
