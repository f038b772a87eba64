// The flags that choose which cluster a command connects to.
import { type Command, Option } from 'commander';
import { resolveEndpoint } from '../client/connection/endpoint.js';
import type { ConnectOptions } from '../client/options.js';
import { standardPorts } from '../protocol/node-addresses.js';

type CallerRole = 'client' | 'admin';

export interface EndpointFlags {
  readonly address?: string;
  readonly secretDir?: string;
  readonly cluster?: string;
  readonly namespace?: string;
  readonly context?: string;
}

/** This is short because a person is waiting, and a wrong address is likelier than a slow node. */
const defaultConnectTimeoutMs = 5_000;

export function addEndpointFlags(command: Command, caller: CallerRole): Command {
  const port = caller === 'client' ? 'client' : 'peer';
  const clusterHelp = 'an AtomixCluster on Kubernetes, reached through your kubeconfig';
  return command
    .option(
      '--address <host:port>',
      `a node's ${port} port (default: the Secret's, or else 127.0.0.1:${standardPorts[port]})`,
    )
    .option(
      '--secret-dir <dir>',
      `a folder with the cluster's ${caller} Secret (default: $ATOMIX_SECRET_DIR, or a mounted one)`,
    )
    .addOption(new Option('--cluster <name>', clusterHelp).conflicts(['address', 'secretDir']))
    .option('-n, --namespace <name>', "that cluster's namespace (default: the context's)")
    .option('--context <name>', "the kubeconfig's context (default: the current one)");
}

export async function endpointOf(
  flags: EndpointFlags,
  caller: CallerRole,
): Promise<ConnectOptions & { connectTimeoutMs?: number }> {
  const { address, secretDir, cluster, namespace, context } = flags;
  if (cluster !== undefined) {
    const { openTunnel } = await import('../kube/tunnel.js');
    return openTunnel({ name: cluster, namespace, context }, caller);
  }
  if (namespace !== undefined || context !== undefined) {
    throw new Error(
      '--namespace and --context are for a cluster on Kubernetes. Add --cluster with its name.',
    );
  }
  const given = { address: address?.split(','), secretDir, connectTimeoutMs: defaultConnectTimeoutMs };
  if (caller === 'client') return given;
  // Discovery would find the other nodes' client ports, and an admin needs their peer ports.
  return { ...given, address: resolveEndpoint(given, standardPorts.peer).addresses, discoverNodes: false };
}
