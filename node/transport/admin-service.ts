import { type handleUnaryCall, type Server, status } from '@grpc/grpc-js';
import { AtomixError, messageOf } from '../../protocol/errors.js';
import { type AdminServer, AdminService, type Response } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import type { Guard } from './roles.js';

export function addAdminService(server: Server, node: AtomixNode, guard: Guard): void {
  function guarded<In, Out>(handle: (request: In) => Promise<Out>): handleUnaryCall<In, Out> {
    return (call, respond) => {
      const refusal = guard(call);
      if (refusal) return respond(refusal);
      handle(call.request).then(
        (response) => respond(null, response),
        (error: unknown) => {
          const code = error instanceof AtomixError ? status.FAILED_PRECONDITION : status.INTERNAL;
          respond({ code, details: messageOf(error) });
        },
      );
    };
  }

  const implementation: AdminServer = {
    status: guarded(() => Promise.resolve(node.status())),
    found: guarded((founding) => node.found(founding).then(() => ({}))),
    reset: guarded((request) => node.reset(request).then(() => ({}))),
    execute: guarded(
      (request) =>
        new Promise<Response>((resolve) =>
          node.handle(request, (reply) => resolve({ ...reply, id: request.id })),
        ),
    ),
  };
  server.addService(AdminService, implementation);
}
