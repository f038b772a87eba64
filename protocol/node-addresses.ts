import { joinAddress } from '../base/addresses.js';

export interface NodePorts {
  readonly client: number;
  readonly peer: number;
  readonly rest: number;
  readonly metrics: number;
  /** Open only when chaos is enabled. */
  readonly faults: number;
}

/** The ports of a node in a pod. */
export const standardPorts: NodePorts = { client: 5678, peer: 5679, rest: 5680, metrics: 9090, faults: 5681 };

/** Returns the ports of one node, for a cluster whose nodes all run on the same host. */
export function localPorts(basePort: number, ordinal: number): NodePorts {
  const client = basePort + 10 * ordinal;
  return { client, peer: client + 1, rest: client + 2, metrics: client + 3, faults: client + 4 };
}

/** The addresses at which chaos experiments and tests reach one node. */
export interface MemberAddresses {
  readonly name: string;
  /** The address that the node gives its peers. Faults identify the node by this address, which outlives a pod. */
  readonly advertisedAddress: string;
  readonly clientAddress: string;
  readonly adminAddress: string;
  readonly faultAddress: string;
}

/** Returns the addresses of a node that is reached directly at its advertised host, with no port-forward. */
export function memberAddressesAt(name: string, host: string, ports: NodePorts): MemberAddresses {
  return {
    name,
    advertisedAddress: joinAddress(host, ports.peer),
    clientAddress: joinAddress(host, ports.client),
    adminAddress: joinAddress(host, ports.peer),
    faultAddress: joinAddress(host, ports.faults),
  };
}

/** Matches `pod.cluster-nodes.namespace.svc:port`, and captures the pod, the Service, the namespace and the rest. */
const podAddress = /^([^.]+)\.([^.]+-nodes)\.([^.]+)\.(svc:\d+)$/;

/** Moves `address` into the namespace of `ownAddress`, if both are pods of a cluster of the same name. */
export function inNamespaceOf(ownAddress: string, address: string): string {
  const [, , ownService, ownNamespace] = podAddress.exec(ownAddress) ?? [];
  const [, pod, service, , rest] = podAddress.exec(address) ?? [];
  return service !== undefined && service === ownService
    ? `${pod}.${service}.${ownNamespace}.${rest}`
    : address;
}
