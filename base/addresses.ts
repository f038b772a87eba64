import { once } from 'node:events';
import { isIPv6, type Server } from 'node:net';
import { messageOf } from './errors.js';

export function joinAddress(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function splitAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(address.slice(colon + 1)) };
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || /^127\.\d+\.\d+\.\d+$/.test(host);
}

export async function listenOn(server: Server, host: string, port: number): Promise<void> {
  try {
    // Given no host, Node.js listens on both IPv4 and IPv6, and falls back to IPv4 if IPv6 is unavailable.
    await once(server.listen(port, host === '::' ? undefined : host), 'listening');
  } catch (cause) {
    const address = joinAddress(host, port);
    const reason = messageOf(cause);
    const message = reason.includes('EADDRINUSE')
      ? `the address ${address} is in use. Stop what listens there, or choose another port.`
      : `cannot listen on ${address}: ${reason}`;
    throw new Error(message, { cause });
  }
}
