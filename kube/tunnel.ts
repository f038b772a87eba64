import { type AddressInfo, createServer, type Socket } from 'node:net';
import { KubeConfig, PortForward } from '@kubernetes/client-node';
import { joinAddress, listenOn } from '../base/addresses.js';
import { messageOf } from '../base/errors.js';
import type { ConnectOptions } from '../client/options.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { secretName, selectionOf } from './cluster-names.js';
import { KubeApi } from './kube-api.js';
import { builtIn, isPodReady, type LivePod, type ObjectName } from './objects.js';
import { type Secret, tlsOf } from './secret.js';

const loopback = '127.0.0.1';

/** The methods that we use of the library's WebSocket, which comes without types. */
interface WebSocket {
  on(event: 'close', listener: () => void): void;
  close(): void;
}

export interface KubeTarget {
  readonly name: string;
  readonly namespace: string | undefined;
  readonly context: string | undefined;
}

/** Forwards a local port to each of a cluster's ready pods, for as long as the process runs. */
export async function openTunnel(target: KubeTarget, role: 'client' | 'admin'): Promise<ConnectOptions> {
  const { config, namespace } = openContext(target);
  const { secret, podNames } = await findCluster(new KubeApi(config), { name: target.name, namespace }, role);
  const port = role === 'client' ? standardPorts.client : standardPorts.peer;
  const address = await Promise.all(podNames.map((name) => forwardPort(config, { namespace, name }, port)));
  // Discovery is off, because the addresses that the nodes advertise work only inside Kubernetes.
  return { address, tls: tlsOf(secret) ?? false, discoverNodes: false };
}

export function openContext({ namespace, context }: KubeTarget): { config: KubeConfig; namespace: string } {
  const config = new KubeConfig();
  config.loadFromDefault();
  if (context !== undefined) config.setCurrentContext(context);
  const current = config.getContextObject(config.getCurrentContext());
  // Without a kubeconfig, the library invents a context that points to a plain HTTP port on localhost.
  if (!current || !config.getCurrentCluster()?.server.startsWith('https:')) {
    throw new Error(
      `the kubeconfig has no context ${context ?? 'that is current'}. Check KUBECONFIG and --context.`,
    );
  }
  return { config, namespace: namespace ?? current.namespace ?? 'default' };
}

async function findCluster(
  api: KubeApi,
  cluster: ObjectName,
  role: 'client' | 'admin',
): Promise<{ secret: Secret; podNames: string[] }> {
  const { name, namespace } = cluster;
  const where = `${JSON.stringify(name)} in the namespace ${JSON.stringify(namespace)}`;
  const unreadable = (cause: unknown): never => {
    const remedy = `It takes the rights to get its ${role} Secret, to list pods and to create pods/portforward.`;
    throw new Error(`cannot look up the cluster ${where} (${messageOf(cause)}). ${remedy}`, { cause });
  };
  const secret = await api
    .get<Secret>(builtIn.secret, { namespace, name: secretName(cluster, role) })
    .catch(unreadable);
  if (secret === null)
    throw new Error(`there is no cluster ${where}. \`kubectl get atomixclusters -A\` lists them.`);
  const pods = await api.list<LivePod>(selectionOf(builtIn.pod, cluster)).catch(unreadable);
  const ready = pods.items.filter(isPodReady);
  // If no pod is ready, as when the cluster has no quorum, the running pods are used. Their nodes can explain the
  // problem better than an error from here could.
  const chosen = ready.length > 0 ? ready : pods.items.filter(({ status }) => status?.phase === 'Running');
  const podNames = chosen.map((pod) => pod.metadata.name);
  if (podNames.length === 0)
    throw new Error(`the cluster ${where} has no running pod. \`kubectl describe atomixcluster\` says why.`);
  return { secret, podNames };
}

/** Forwards a free local port to a port of the pod, and returns the local address. */
export async function forwardPort(
  config: KubeConfig,
  { namespace, name }: ObjectName,
  port: number,
  report: (problem: string) => void = console.error,
): Promise<string> {
  const forward = new PortForward(config);
  const relay = async (socket: Socket): Promise<void> => {
    // The socket is both the output and the input. The null leaves out the error stream.
    const stream = (await forward.portForward(namespace, name, [port], socket, null, socket)) as WebSocket;
    stream.on('close', () => socket.destroy());
    if (socket.destroyed) stream.close();
    socket.on('close', () => stream.close());
  };
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => socket.destroy());
    relay(socket).catch((error: unknown) => {
      report(`atomix: cannot forward to ${name}: ${messageOf(error)}`);
      socket.destroy();
    });
  });
  await listenOn(server.unref(), loopback, 0);
  return joinAddress(loopback, (server.address() as AddressInfo).port);
}
