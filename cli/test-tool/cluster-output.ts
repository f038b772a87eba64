import { stringify } from 'yaml';
import type { Cluster } from '../../chaos/testing/cluster.js';
import { formatTable } from '../table.js';

const columnGap = 4;

export async function formatNodes(cluster: Cluster): Promise<string> {
  const rows = await Promise.all(
    (await cluster.nodes()).map(async (node) => {
      const { id, name, ip, localPort, version, path, profilerPort } = node;
      return [id, name, await node.status, ip, localPort, version, path ?? '-', profilerPort ?? '-'];
    }),
  );
  const headings = ['ID', 'NAME', 'STATUS', 'IP', 'LOCAL PORT', 'VERSION', 'PATH', 'PROFILER PORT'];
  return formatTable([headings, ...rows], columnGap);
}

export async function formatInfo(cluster: Cluster): Promise<string> {
  const { name, network } = cluster;
  const nodes = await Promise.all(
    (await cluster.nodes()).map(async (node) => {
      const facts = { state: await node.status, type: node.type, ip: node.ip, 'host port': node.localPort };
      return [node.name, facts] as const;
    }),
  );
  const ofNetwork = { name: network.name, subnet: await network.subnet, gateway: await network.gateway };
  return stringify({ cluster: name, network: ofNetwork, nodes: Object.fromEntries(nodes) }).trimEnd();
}
