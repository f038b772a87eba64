import { checkInteger, invalid } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { Charter, Founding } from '../../protocol/messages.js';
import { checkNodeList } from '../partition/admission.js';
import { placePartition } from '../../protocol/placement.js';

/** The same founding always gives the same charter, so it does not matter which founder is asked, or how often. */
export function drawCharter({ clusterId, partitionCount, founders }: Founding): Charter {
  if (clusterId === '' || founders?.generation !== 1) {
    throw invalid('a founding needs a cluster id, and a node list of generation 1.');
  }
  checkInteger('the number of partitions', partitionCount, 1, limits.partitions);
  checkNodeList(founders);
  const memberships = Array.from({ length: partitionCount }, (_, partition) => ({
    generation: founders.generation,
    members: placePartition(founders, partition, partitionCount).map((node) => ({ node, voter: true })),
  }));
  return { clusterId, founders, memberships };
}
