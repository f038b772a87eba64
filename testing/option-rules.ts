// Which options each call of the testing API has, for `checkOptions`.
import type { OptionRules } from '../client/check-options.js';

const clusterNames = [
  'driver',
  'dataDir',
  'namespace',
  'context',
  'shouldFaultsOutlastProcess',
  'onProgress',
];
const nodeNames = ['version', 'cpu', 'memory', 'debug', 'trace', 'profile', 'port'];
const networkNames = ['supernet', 'subnet', 'gateway'];

/** `createCluster` gives one object to both the constructor and `setup`, so each accepts the other's options. */
export const clusterRules: OptionRules = {
  names: ['name', ...clusterNames, ...nodeNames, ...networkNames, 'nodes', 'clients', 'signal'],
  refused: {
    partitions: 'Give a file with an AtomixCluster as a config.',
    replicationFactor: 'Give a file with an AtomixCluster as a config.',
    config: 'Give configs as arguments before the options.',
  },
};

export const addNodeRules: OptionRules = {
  names: nodeNames,
  refused: { type: "Write addNode('client') or addNode('server').", role: "Write addNode('client')." },
};

export const networkRules: OptionRules = { names: networkNames };

/** Returns the rules of a fault. Its options must not name a node, or the fault would hit every node. */
export function faultRules(...names: string[]): OptionRules {
  const remedy = 'Give the node as the first argument.';
  return { names, refused: { node: remedy, target: remedy } };
}
