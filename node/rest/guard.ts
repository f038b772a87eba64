// Protects the REST API from cross-site requests and DNS rebinding. Any web page that a user visits can make the
// user's browser send requests to this port, and all such requests must be refused.
import { isIP } from 'node:net';
import { isLoopback } from '../../base/addresses.js';

/** How the REST server can be reached, which determines the Host headers that it accepts. */
export interface HostPolicy {
  readonly listenHost: string;
  readonly advertisedHost: string;
  readonly hasTls: boolean;
  /** Whether the node's own certificate covers a host name. The cluster's owner has chosen those names. */
  readonly isCertifiedHost?: (host: string) => boolean;
}

/** Returns the reason to refuse a request, or null if the request is allowed. */
export function refusalReasonOf(
  header: (name: string) => string | undefined,
  hostPolicy: HostPolicy,
): string | null {
  // A browser sends `Sec-Fetch-Site: none` when the user typed the URL.
  const isFromPage = (header('sec-fetch-site') ?? 'none') !== 'none';
  if (isFromPage || header('origin') !== undefined || header('referer') !== undefined) {
    return 'this API takes no requests from web pages. Call it from a program, without Origin or Referer.';
  }
  // The header has either a name or an IPv6 address in brackets, and then an optional port.
  const [, name = '', address = ''] =
    /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::\d+)?$/.exec(header('host')?.toLowerCase() ?? '') ?? [];
  // With TLS any host passes, because DNS rebinding already fails at the certificates.
  if (hostPolicy.hasTls || isOwnHost(name || address, hostPolicy)) return null;
  if (name !== '' && hostPolicy.isCertifiedHost?.(name)) return null;
  return `the Host header does not name this node. Use localhost or ${hostPolicy.advertisedHost}.`;
}

/** An attacker can point a domain at this address (DNS rebinding), so only names that nobody can register pass. */
function isOwnHost(host: string, { listenHost, advertisedHost }: HostPolicy): boolean {
  if (isLoopback(host) || host === advertisedHost.toLowerCase()) return true;
  // A server that listens only on loopback has no other names. The wildcard addresses are refused because some browsers
  // let a page reach the local machine through them.
  if (isLoopback(listenHost) || host === '0.0.0.0' || host === '::') return false;
  // Inside Kubernetes, a Service is also reached as `name`, or as `name.namespace` with this node's namespace.
  const [service, namespace, ...rest] = host.split('.');
  const isShortServiceName =
    rest.length === 0 && (namespace === undefined || advertisedHost.endsWith(`.${namespace}.svc`));
  return (
    isIP(host) !== 0 || /\.svc(\.cluster\.local)?\.?$/.test(host) || (service !== '' && isShortServiceName)
  );
}
