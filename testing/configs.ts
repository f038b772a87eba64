import { statSync } from 'node:fs';
import { readManifests } from '../kube/manifests.js';
import { invalid } from '../protocol/checks.js';
import { limits } from '../protocol/limits.js';
import type { ClusterSettings, NodeType } from './drivers/driver.js';

/** The settings of the default config. The highest replication factor makes every server vote in every partition. */
const consensusSettings: ClusterSettings = {
  partitions: 3,
  replicationFactor: limits.nodes,
  autoCreatePrimitives: true,
};

/** The kind of node and the cluster settings that the user has asked for. */
export interface Config {
  readonly type: NodeType;
  readonly settings: ClusterSettings;
  /** Set only if a config file was given. */
  readonly replicas?: number;
}

/**
 * Each name is `consensus` (the default settings), `client` (a node without data), or the path of a file with an
 * AtomixCluster. If several files are given, the last file is used.
 */
export async function readConfigs(names: readonly string[]): Promise<Config> {
  let config: Omit<Config, 'type'> = { settings: consensusSettings };
  for (const name of names) {
    if (name !== 'consensus' && name !== 'client') config = await readConfigFile(name);
  }
  return { ...config, type: names.includes('client') ? 'client' : 'server' };
}

async function readConfigFile(path: string): Promise<Omit<Config, 'type'>> {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) {
    throw invalid(
      `Failed to locate configuration file: '${path}'. A config is consensus, client, or a file with an AtomixCluster.`,
    );
  }
  const [cluster, second] = (await readManifests([path])).clusters;
  if (!cluster || second) throw invalid(`${path} must have exactly one AtomixCluster to be a config.`);
  const { replicas, partitions, replicationFactor, autoCreatePrimitives } = cluster.spec;
  return { replicas, settings: { partitions, replicationFactor, autoCreatePrimitives } };
}
