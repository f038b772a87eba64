import type { Server } from '@grpc/grpc-js';
import { type AdminServer, AdminService, type Response } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type Guard, guardedCall } from './roles.js';

export function addAdminService(server: Server, node: AtomixNode, guard: Guard): void {
  const implementation: AdminServer = {
    status: guardedCall(guard, () => Promise.resolve(node.status())),
    found: guardedCall(guard, (founding) => node.found(founding).then(() => ({}))),
    reset: guardedCall(guard, (request) => node.reset(request).then(() => ({}))),
    salvage: guardedCall(guard, (request) => node.salvage(request).then(() => ({}))),
    setAccess: guardedCall(guard, (list) => node.setAccess(list).then(() => ({}))),
    // `recover` and `verify` are synchronous. Calling them inside `then` turns an exception into a rejection.
    recover: guardedCall(guard, (request) =>
      Promise.resolve(request)
        .then((given) => node.recover(given))
        .then(() => ({})),
    ),
    verify: guardedCall(guard, (request) => Promise.resolve(request).then((given) => node.verify(given))),
    execute: guardedCall(
      guard,
      (request) =>
        new Promise<Response>((resolve) =>
          node.handle(request, (reply) => resolve({ ...reply, id: request.id })),
        ),
    ),
  };
  server.addService(AdminService, implementation);
}
