import type { Operation, OperationGroup } from '../../operations/operation.js';
import { operationGroups } from '../../operations/operation-groups.js';
import type { ErrorCode } from '../../protocol/errors.js';

export interface Route {
  readonly method: string;
  /** The path template, with parameters in braces. */
  readonly path: string;
  readonly status: number;
  readonly group: OperationGroup;
  readonly operation: Operation;
}

/** The routes of all the operations on primitives and sessions, in matching order. */
export const routes: readonly Route[] = operationGroups.flatMap((group) =>
  group.operations.flatMap((operation) =>
    operation.routes.map((route) => {
      // A route is written as `GET /{key}`, or with its status for success, as `POST /clear 204`.
      const [method = '', below = '', status = '200'] = route.split(' ');
      const path = `/v1${group.path}${below === '/' ? '' : below}`;
      return { method, path, status: Number(status), group, operation };
    }),
  ),
);

/**
 * A queue's `add` and a lock's `lock` have the same method and path as `create`, which is listed first and so is the
 * route that matches. A request with a JSON body means `create`. Any other request gets the later route, if there is
 * one.
 */
export function chooseRoute(route: Route, isJson: boolean): Route {
  if (isJson || route.operation.verb !== 'create') return route;
  return routes.findLast(({ method, path }) => method === route.method && path === route.path) ?? route;
}

export const errorStatuses: Readonly<Record<ErrorCode, number>> = {
  InvalidArgument: 400,
  PermissionDenied: 403,
  NotFound: 404,
  AlreadyExists: 409,
  Conflict: 409,
  WrongType: 409,
  EventGap: 410,
  PrimitiveDeleted: 410,
  SessionExpired: 410,
  LimitExceeded: 413,
  QuotaExceeded: 507,
  InvalidValue: 422,
  Overflow: 422,
  // 423 is "Locked". `Timeout` means that the wait for a lock or a leadership ran out, not that the cluster was slow.
  Timeout: 423,
  Overloaded: 429,
  Unsupported: 501,
  Aborted: 503,
  Closed: 503,
  Unavailable: 503,
  OutcomeUnknown: 504,
};
