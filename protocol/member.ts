import { joinAddress } from './addresses.js';
import type { NodePorts } from './ports.js';

/** One node, as the engine reaches it. */
export interface Member {
  readonly name: string;
  /** What it tells its peers. Faults know it by this, so they follow it to a new pod. */
  readonly advertisedAddress: string;
  readonly clientAddress: string;
  readonly adminAddress: string;
  readonly faultAddress: string;
}

/** For a node that we reach as its peers do. */
export function memberAt(name: string, host: string, { client, peer, faults }: NodePorts): Member {
  return {
    name,
    advertisedAddress: joinAddress(host, peer),
    clientAddress: joinAddress(host, client),
    adminAddress: joinAddress(host, peer),
    faultAddress: joinAddress(host, faults),
  };
}
