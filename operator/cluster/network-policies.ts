// Builds the NetworkPolicies of an AtomixCluster. They allow all that it needs, even where everything else is denied.
import type { V1NetworkPolicyPeer, V1NetworkPolicyPort } from '@kubernetes/client-node';
import {
  backupLabelsOf,
  childMetadata,
  type ClusterResource,
  selectorOf,
  workloadLabelsOf,
} from '../../kube/cluster-names.js';
import { builtIn, type Manifest, manifestOf } from '../../kube/objects.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { workloadPort } from '../chaos/workload-server.js';

const { client, peer, rest, metrics, faults } = standardPorts;
const namespaceLabel = 'kubernetes.io/metadata.name';
const policyTypes = ['Ingress', 'Egress'];
/** The DNS pods differ between distributions, so only their port is named. OpenShift's listen on 5353. */
const dns = { ports: [53, 5353].flatMap((port) => ['UDP', 'TCP'].map((protocol) => ({ protocol, port }))) };

export function networkPolicies(cluster: ClusterResource, operatorNamespace: string): Manifest[] {
  const { metadata, spec } = cluster;
  if (!spec.networkPolicy?.enabled) return [];
  const nodes = { podSelector: { matchLabels: selectorOf(metadata) } };
  const workloads = { podSelector: { matchLabels: workloadLabelsOf(metadata) } };
  // Only the user knows where the store is, so no policy here limits what the backup pods may reach.
  const backups = { podSelector: { matchLabels: backupLabelsOf(metadata) } };
  const operator: V1NetworkPolicyPeer = {
    namespaceSelector: { matchLabels: { [namespaceLabel]: operatorNamespace } },
    podSelector: { matchLabels: { 'app.kubernetes.io/name': 'atomix-operator' } },
  };
  const namespaces = [metadata.namespace, ...(spec.security.clientNamespaces ?? [])];
  const neighbours = {
    namespaceSelector: { matchExpressions: [{ key: namespaceLabel, operator: 'In', values: namespaces }] },
  };
  const { clients = [neighbours], admins = [], monitoring } = spec.networkPolicy;
  const hasChaos = spec.chaos.enabled;
  const ownPods = hasChaos ? [nodes, workloads] : [nodes];
  const egress = [dns, { to: [nodes], ports: tcp(client, peer) }];
  const policy = (name: string, rules: object): Manifest =>
    manifestOf(builtIn.networkPolicy, childMetadata(cluster, name), {
      spec: { ...rules, policyTypes, egress },
    });

  const ingress = [
    { from: [...ownPods, ...clients], ports: tcp(client, rest) },
    { from: [...ownPods, backups, operator, ...admins], ports: hasChaos ? tcp(peer, faults) : tcp(peer) },
    { from: monitoring, ports: tcp(metrics) },
  ];
  const forNodes = policy(metadata.name, { ...nodes, ingress });
  if (!hasChaos) return [forNodes];
  const fromOperator = [{ from: [operator], ports: tcp(workloadPort) }];
  return [forNodes, policy(`${metadata.name}-workloads`, { ...workloads, ingress: fromOperator })];
}

function tcp(...ports: number[]): V1NetworkPolicyPort[] {
  return ports.map((port) => ({ protocol: 'TCP', port }));
}
