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
