import { createHash } from 'node:crypto';
import type { NodeInfo, NodeList } from './messages.js';

/** The partition that holds a primitive. Stored data depends on this hash, so it can never change. */
export function partitionOf(name: string, partitionCount: number): number {
  return createHash('sha256').update(name, 'utf8').digest().readUInt32BE(0) % partitionCount;
}

/** Returns the nodes that should hold a partition. The first node is the preferred leader. */
export function placePartition(list: NodeList, partition: number, partitionCount: number): NodeInfo[] {
  const nodes = serversOf(list);
  // With fewer partitions than nodes, the preferred leaders are spaced evenly, to spread replicas over the nodes.
  const first =
    partitionCount < nodes.length
      ? Math.floor((partition * nodes.length) / partitionCount)
      : partition % nodes.length;
  return [...nodes.slice(first), ...nodes.slice(0, first)].slice(0, list.replicationFactor);
}

/** Returns the nodes that can hold partitions. The last `clientCount` nodes of the list only forward requests. */
export function serversOf({ nodes, clientCount }: NodeList): NodeInfo[] {
  return nodes.slice(0, nodes.length - clientCount);
}
