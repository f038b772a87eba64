// Any page that a user visits can make their browser send requests to this port. None of those may get through.
import { isIP } from 'node:net';
import { isLoopback } from '../../base/addresses.js';

export interface Exposure {
  readonly listenHost: string;
  readonly advertisedHost: string;
  readonly hasTls: boolean;
}

/** Why a request is refused, or null. */
export function refusalOf(header: (name: string) => string | undefined, exposure: Exposure): string | null {
  // `none` is an address that the user typed.
  const isFromPage = (header('sec-fetch-site') ?? 'none') !== 'none';
  if (isFromPage || header('origin') !== undefined || header('referer') !== undefined) {
    return 'this API takes no requests from web pages. Call it from a program, without Origin or Referer.';
  }
  const [, name = '', address = ''] =
    /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::\d+)?$/.exec(header('host')?.toLowerCase() ?? '') ?? [];
  if (exposure.hasTls || isOwnHost(name || address, exposure)) return null;
  return `the Host header does not name this node. Use localhost or ${exposure.advertisedHost}.`;
}

/** A page can point a name of its own at this address, so only names that nobody can register are taken. */
function isOwnHost(host: string, { listenHost, advertisedHost }: Exposure): boolean {
  if (isLoopback(host) || host === advertisedHost.toLowerCase()) return true;
  if (isLoopback(listenHost) || host === '0.0.0.0' || host === '::') return false;
  const [service, namespace, ...rest] = host.split('.');
  const isShortServiceName =
    rest.length === 0 && (namespace === undefined || advertisedHost.endsWith(`.${namespace}.svc`));
  return (
    isIP(host) !== 0 || /\.svc(\.cluster\.local)?\.?$/.test(host) || (service !== '' && isShortServiceName)
  );
}
