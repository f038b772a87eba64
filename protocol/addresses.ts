import { isIPv6 } from 'node:net';
import { messageOf } from './errors.js';

export function joinAddress(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || /^127\.\d+\.\d+\.\d+$/.test(host);
}

export function listenError(address: string, cause: unknown): Error {
  const reason = messageOf(cause);
  const message = reason.includes('EADDRINUSE')
    ? `the address ${address} is in use. Stop what listens there, or choose another port.`
    : `cannot listen on ${address}: ${reason}`;
  return new Error(message, { cause });
}
