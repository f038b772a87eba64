import { isIPv4 } from 'node:net';
import { invalid } from '../../protocol/checks.js';
import type { NetworkOptions, NetworkRecord } from './driver.js';

const defaultSupernet = '172.18.0.0/16';
const subnetSize = 256;

interface IpRange {
  readonly first: number;
  readonly size: number;
}

/** Chooses the subnet and gateway of a container network. `used` lists the subnets of the host and the engine. */
export function chooseNetwork(
  { supernet = defaultSupernet, subnet, gateway }: NetworkOptions,
  used: readonly string[],
): NetworkRecord {
  const chosen = subnet ?? firstFreeSubnet(supernet, used.map(parseCidr));
  const { first, size } = parseCidr(chosen);
  if (gateway === undefined) return { subnet: chosen, gateway: numberToIp(first + 1) };
  if (isIPv4(gateway) && ipToNumber(gateway) > first && ipToNumber(gateway) < first + size - 1)
    return { subnet: chosen, gateway };
  throw invalid(`The gateway ${gateway} is not an address in ${chosen}. Give a subnet that has it.`);
}

/** Returns the address that lies `id` places after the gateway, wrapping around at the end of the subnet. */
export function nodeIp({ subnet, gateway }: NetworkRecord, id: number): string {
  const { first, size } = parseCidr(subnet);
  // The first address names the network, and the last is for broadcasts.
  const hosts = size - 2;
  if (id >= hosts) throw invalid(`The subnet ${subnet} has no address for node ${id}. Use a larger one.`);
  return numberToIp(first + 1 + ((ipToNumber(gateway) - first - 1 + id) % hosts));
}

function firstFreeSubnet(supernet: string, used: readonly IpRange[]): string {
  const whole = parseCidr(supernet);
  for (let first = whole.first; first + subnetSize <= whole.first + whole.size; first += subnetSize) {
    const overlaps = (other: IpRange): boolean =>
      other.first < first + subnetSize && first < other.first + other.size;
    if (!used.some(overlaps)) return `${numberToIp(first)}/24`;
  }
  throw invalid(`No /24 of ${supernet} is free. Give a subnet, such as 10.89.7.0/24.`);
}

function parseCidr(cidr: string): IpRange {
  const [, ip = '', bits] = /^(.*)\/(\d|[12]\d|3[0-2])$/.exec(cidr) ?? [];
  if (!isIPv4(ip))
    throw invalid(`${JSON.stringify(cidr)} is not an IPv4 subnet. Write one such as 172.18.5.0/24.`);
  const size = 2 ** (32 - Number(bits));
  return { first: Math.floor(ipToNumber(ip) / size) * size, size };
}

function ipToNumber(ip: string): number {
  return ip.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);
}

function numberToIp(number: number): string {
  return [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join('.');
}
