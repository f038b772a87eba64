import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { type Context, Hono } from 'hono';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { prepareInvocation } from '../../operations/operation-runner.js';
import { invalid } from '../../protocol/checks.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { clientUidOf } from '../access/rights.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import type { ReplyBudget } from '../transport/reply-budget.js';
import { type HostPolicy, refusalReasonOf } from './guard.js';
import type { LocalClients } from './local-client.js';
import type { MemberEvents } from './member-events.js';
import { nodeRoutes } from './node-routes.js';
import { openApiDocument, openApiPath } from './openapi.js';
import { checkEscapes, rawArgumentsOf, readBody } from './request-input.js';
import { replyBudgetExceeded, respond, respondWithEvents } from './responses.js';
import { chooseRoute, errorStatuses, type Route, routes } from './routes.js';

const versionHeader = 'atomix-version';
/** Parsing a certificate costs more than most requests, so it is done once for each connection. */
const callers = new WeakMap<object, string | undefined>();

type App = Hono<{ Bindings: HttpBindings }>;
type RequestContext = Context<{ Bindings: HttpBindings }>;
type Handler = (context: RequestContext, signal: AbortSignal) => Promise<void>;
type GuardedHandler = (context: RequestContext) => Promise<Response>;

export interface RestParts {
  readonly node: AtomixNode;
  readonly clients: LocalClients;
  readonly events: MemberEvents;
  readonly hostPolicy: HostPolicy;
  readonly replies: ReplyBudget;
  readonly logger: Logger;
}

/** An error that exists only in HTTP, such as an unknown route, and so has no `ErrorCode`. */
class HttpError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(status: number, code: string, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

/**
 * Builds the REST API. Hono does only the routing. Handlers write directly to the socket, so that a primitive's handle
 * can stay open while its listing is streamed.
 */
export function restApp(parts: RestParts): App {
  const { node, events, replies } = parts;
  const app: App = new Hono();
  const guarded = guardFor(parts);
  const on = ({ method, path }: { method: string; path: string }, handler: Handler): void =>
    void app.on(method, path.replace(/\{(\w+)\}/g, ':$1'), guarded(handler));

  on({ method: 'GET', path: openApiPath }, ({ env }) =>
    respond(env.outgoing, { result: openApiDocument(), isRepeatable: true }, replies),
  );
  for (const route of nodeRoutes) {
    on(route, async ({ env, req }, signal) => {
      const result = await route.serve({ node, events, id: req.param('id') ?? '', signal });
      await respond(env.outgoing, { ...route, result: result ?? null }, replies);
    });
  }
  const limited = watchLimiter();
  for (const route of routes) {
    const handler: Handler = (context, signal) => runOperation(parts, { route, context, signal });
    on(route, route.operation.isWatch ? limited(handler) : handler);
  }
  app.notFound(guarded(({ req }) => Promise.reject(noRoute(app, req.method, req.path))));
  return app;
}

/** Returns a wrapper for handlers that applies the checks common to all requests, and turns errors into responses. */
function guardFor({ node, hostPolicy, logger }: RestParts): (handler: Handler) => GuardedHandler {
  let inFlight = 0;
  return (handler) => async (context) => {
    const { incoming, outgoing } = context.env;
    const clientDisconnect = new AbortController();
    outgoing.once('close', () => outgoing.writableFinished || clientDisconnect.abort());
    inFlight++;
    try {
      const refusal = refusalReasonOf((name) => context.req.header(name), hostPolicy);
      if (refusal !== null) throw new HttpError(403, 'Forbidden', refusal);
      const denial = node.member?.guard.denialOf(callerOf(incoming, hostPolicy));
      if (denial) throw errorOf(denial.value);
      // Hono would run the GET handler for a HEAD request, and a GET on a queue takes a task.
      if (incoming.method === 'HEAD') throw new HttpError(405, 'MethodNotAllowed', 'use GET.');
      // Session requests get twice the limit, so that many waiting callers cannot block renewals and expire sessions.
      const limit = limits.restRequestsInFlight * (context.req.path.startsWith('/v1/sessions/') ? 2 : 1);
      if (inFlight > limit)
        throw new AtomixError('Overloaded', `a node serves ${limit} REST requests at once. Try again.`);
      checkEscapes(incoming.url ?? '');
      await handler(context, clientDisconnect.signal);
    } catch (error) {
      if (outgoing.headersSent || clientDisconnect.signal.aborted) outgoing.destroy();
      else await respond(outgoing, errorResponseOf(error, logger), null);
    } finally {
      inFlight--;
    }
    return RESPONSE_ALREADY_SENT;
  };
}

/** Watches never end by themselves, so they have a lower limit that leaves room for other requests. */
function watchLimiter(): (handler: Handler) => Handler {
  let count = 0;
  return (handler) => async (context, signal) => {
    if (count >= limits.restWatches)
      throw new AtomixError(
        'Overloaded',
        `a node serves ${limits.restWatches} watches at once. Ask another.`,
      );
    count++;
    await handler(context, signal).finally(() => count--);
  };
}

async function runOperation(
  { clients, replies, hostPolicy }: RestParts,
  request: { route: Route; context: RequestContext; signal: AbortSignal },
): Promise<void> {
  const { req, env } = request.context;
  const body = await readBody(env.incoming);
  const route = chooseRoute(request.route, body.isJson);
  const { group, operation, status } = route;
  const { name = '', ...path } = req.param() as Record<string, string>;
  const rawArguments = rawArgumentsOf(route, { path, query: new URL(req.url).searchParams, body });
  const prepared = prepareInvocation({ group, operation, name, rawArguments, signal: request.signal });
  if (operation.session === 'needed' && prepared.common.session === undefined) {
    throw invalid(
      `${operation.verb} needs a session. Open one with POST /v1/sessions, and add ?session=<id>.`,
    );
  }
  // Check the reply budget before the call. Afterwards, a refusal could no longer promise that nothing happened.
  if (!env.incoming.url?.startsWith('/v1/sessions/') && !replies.makeRoom()) throw replyBudgetExceeded();
  // An operation that acts for a session may change state even with GET, for example by taking a task.
  const isRepeatable = req.method === 'GET' && operation.session === undefined;
  const runner = await clients.runner(callerOf(env.incoming, hostPolicy));
  await runner.run(prepared, ({ result, version }) => {
    if (operation.isWatch)
      return respondWithEvents(env.outgoing, result as AsyncIterable<unknown>, {
        replies,
        signal: request.signal,
      });
    if (version !== undefined) env.outgoing.setHeader(versionHeader, version);
    return respond(env.outgoing, { status, result, isText: operation.isText, isRepeatable }, replies);
  });
}

/** Returns the uid of the caller's AtomixClient, or undefined if the caller has full rights. */
function callerOf({ socket }: IncomingMessage, { hasTls }: HostPolicy): string | undefined {
  if (!hasTls) return undefined;
  if (!callers.has(socket)) callers.set(socket, clientUidOf((socket as TLSSocket).getPeerCertificate()));
  return callers.get(socket);
}

function noRoute({ router }: App, method: string, path: string): HttpError {
  // The first item of Hono's match is the list of handlers for the method and path.
  const allowed = ['GET', 'PUT', 'POST', 'DELETE'].filter((other) => router.match(other, path)[0].length > 0);
  // The path has a segment after the primitive's name and the first argument.
  const hint = /^\/v1(\/[^/]*){4,}/.test(path) ? ' Write a slash in a name or a key as %2F.' : '';
  if (allowed.length === 0)
    return new HttpError(404, 'NoRoute', `there is no such route. ${openApiPath} lists them.${hint}`);
  const message = `this path does not take ${method}. Use ${allowed.join(' or ')}.${hint}`;
  return new HttpError(405, 'MethodNotAllowed', message);
}

function errorResponseOf(error: unknown, logger: Logger): { status: number; result: object } {
  const message = messageOf(error);
  if (error instanceof HttpError) return { status: error.status, result: { code: error.code, message } };
  if (error instanceof AtomixError)
    return { status: errorStatuses[error.code], result: { code: error.code, message } };
  logger.error({ error: message }, 'a REST request failed');
  return { status: 500, result: { code: 'OutcomeUnknown', message } };
}
