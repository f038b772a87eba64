import { Server, ServerCredentials } from '@grpc/grpc-js';
import { loadFileDescriptorSetFromBuffer } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { clientDescriptors } from '../../protocol/generated/descriptors.js';
import type { Accept } from './listener.js';
import { type LiveTls, cachePerCertificate } from './live-tls.js';

/** Short, because a client keeps its stream open indefinitely, and waiting longer would not help. */
const shutdownWithinMs = 200;

export function createGrpcServer(): Server {
  return new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_concurrent_streams': 100,
  });
}

/** Adds gRPC's health and reflection services. Returns a function that sets the health status. */
export function addStandardServices(server: Server): (isServing: boolean) => void {
  const health = new HealthImplementation({ '': 'NOT_SERVING' });
  health.addToServer(server);
  new ReflectionService(
    loadFileDescriptorSetFromBuffer(Buffer.from(clientDescriptors, 'base64')),
  ).addToServer(server);
  let wasServing = false;
  return (isServing) => {
    if (isServing !== wasServing) health.setStatus('', isServing ? 'SERVING' : 'NOT_SERVING');
    wasServing = isServing;
  };
}

/** Returns a handler that passes connections to `server`. With `tls`, callers need a certificate from the same CA. */
export function acceptGrpc(server: Server, tls: LiveTls | undefined): Accept {
  // A connection injector is how grpc-js takes over a socket that we have accepted. It has nothing to do with faults.
  if (tls === undefined) {
    const plain = server.createConnectionInjector(ServerCredentials.createInsecure());
    return (socket) => plain.injectConnection(socket);
  }
  const injector = cachePerCertificate(tls, ({ ca, cert, key }) => {
    const identity = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };
    return server.createConnectionInjector(ServerCredentials.createSsl(Buffer.from(ca), [identity], true));
  });
  return (socket) => injector().injectConnection(socket);
}

export function shutDown(server: Server, withinMs: number = shutdownWithinMs): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(deadline);
      server.forceShutdown();
      resolve();
    };
    const deadline = setTimeout(finish, withinMs);
    server.tryShutdown(finish);
  });
}
