import { joinAddress } from '../base/addresses.js';

export interface NodePorts {
  readonly client: number;
  readonly peer: number;
  readonly rest: number;
  readonly metrics: number;
  /** Open only with chaos on. */
  readonly faults: number;
}

/** The ports of a node in a pod. */
export const standardPorts: NodePorts = { client: 5678, peer: 5679, rest: 5680, metrics: 9090, faults: 5681 };

/** The ports of one node of a cluster that shares a host. */
export function localPorts(basePort: number, ordinal: number): NodePorts {
  const client = basePort + 10 * ordinal;
  return { client, peer: client + 1, rest: client + 2, metrics: client + 3, faults: client + 4 };
}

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
