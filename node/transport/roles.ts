import { type handleUnaryCall, type ServerUnaryCall, status, type StatusObject } from '@grpc/grpc-js';
import { messageOf } from '../../base/errors.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Role } from '../../protocol/secrets.js';

export type CallError = Pick<StatusObject, 'code' | 'details'>;

/** Authorizes a call, and returns null if it is allowed. TLS has already verified the caller's certificate. */
export type Guard = (call: Pick<ServerUnaryCall<unknown, unknown>, 'getAuthContext'>) => CallError | null;

export const allowAll: Guard = () => null;

export function allowRoles(roles: readonly Role[]): Guard {
  return (call) => {
    // A certificate's organizational unit (OU) is its role.
    const unit: unknown = call.getAuthContext().sslPeerCertificate?.subject.OU;
    if (roles.some((role) => role === unit)) return null;
    return {
      code: status.PERMISSION_DENIED,
      details: `this needs a certificate of the role ${roles.join(' or ')}`,
    };
  };
}

export function guardedCall<In, Out>(
  guard: Guard,
  handle: (request: In, call: { readonly cancelled: boolean }) => Promise<Out>,
): handleUnaryCall<In, Out> {
  return (call, respond) => {
    const refusal = guard(call);
    if (refusal) return respond(refusal);
    handle(call.request, call).then(
      (response) => respond(null, response),
      (error: unknown) => {
        // An `AtomixError` is a deliberate refusal. `UnaryChannel` turns its code into `Conflict` for the caller.
        const code = error instanceof AtomixError ? status.FAILED_PRECONDITION : status.INTERNAL;
        respond({ code, details: messageOf(error) });
      },
    );
  };
}
