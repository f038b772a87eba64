import { type Parameter, text } from '../../operations/parameters.js';
import { commonParameters } from '../../operations/operation-runner.js';
import * as schema from '../../operations/schema.js';
import { version } from '../../protocol/version.js';
import { type NodeRoute, nodeRoutes } from './node-routes.js';
import { chooseRoute, errorStatuses, type Route, routes } from './routes.js';

export const openApiPath = '/v1/openapi.json';

type NamedParameter = [name: string, parameter: Parameter];
type ResponseSpec = Pick<NodeRoute, 'returns' | 'isText' | 'status'> & { readonly isWatch?: boolean };

export function openApiDocument(): object {
  const paths: Record<string, Record<string, object>> = {};
  const add = ({ path, method }: { path: string; method: string }, description: object): void => {
    // The first description of a method and path wins. `describeRoute` has merged the later one into it.
    (paths[path] ??= {})[method.toLowerCase()] ??= description;
  };
  for (const route of nodeRoutes) {
    const parameters = route.path.includes('{id}')
      ? [describeParameter(['id', text("the listener's id")], 'path')]
      : [];
    add(route, { tags: ['cluster'], summary: route.summary, parameters, responses: responsesOf(route) });
  }
  for (const route of routes) add(route, describeRoute(route));
  const statuses = Object.entries(errorStatuses).map(([code, status]) => `${code} ${status}`);
  const failure = schema.objectOf({ code: schema.string, message: schema.string });
  const error = {
    description: `A failure. Its code decides the status: ${statuses.join(', ')}.`,
    content: { 'application/json': { schema: failure } },
  };
  const info = { title: 'atomix-ts', version };
  return { openapi: '3.1.0', info, paths, components: { responses: { error } } };
}

/** Describes a route. OpenAPI allows one operation per method and path, so two that share both are merged. */
function describeRoute(route: Route): object {
  // `plain` is the route that serves a request without a JSON body. It differs from `route` only for a `create` that
  // shares its method and path with another operation.
  const plain = chooseRoute(route, false);
  if (plain === route) return describeOperation(route, bodyOf(route));
  const described = describeOperation(plain, { ...bodyOf(plain), ...bodyOf(route) });
  const summary = `${plain.operation.summary}; with a JSON body, ${route.operation.summary}`;
  return { ...described, summary };
}

function describeOperation(route: Route, content: object): object {
  const { group, operation, path, status } = route;
  const name: NamedParameter[] = path.includes('{name}') ? [['name', text("the primitive's name")]] : [];
  const session = { ...text('the id of an open session'), isOptional: operation.session !== 'needed' };
  const common = { ...commonParameters(group, operation), ...(operation.session && { session }) };
  const all = [...name, ...Object.entries({ ...operation.parameters, ...common })];
  const inBody = bodyParameters(route).map(([field]) => field);
  const parameters = all
    .filter(([field]) => !inBody.includes(field))
    .map((named) => describeParameter(named, path.includes(`{${named[0]}}`) ? 'path' : 'query'));
  return {
    tags: [group.command || 'cluster'],
    summary: operation.summary,
    parameters,
    ...(Object.keys(content).length > 0 && { requestBody: { content } }),
    responses: responsesOf({ ...operation, status }),
  };
}

/** Returns the parameters that are documented as part of the body. A caller may also pass them in the query. */
function bodyParameters({ operation, path }: Route): NamedParameter[] {
  return Object.entries(operation.parameters ?? {}).filter(
    ([name, { isOptional }]) => !path.includes(`{${name}}`) && (!isOptional || operation.verb === 'create'),
  );
}

function bodyOf(route: Route): object {
  const fields = bodyParameters(route);
  const whole = fields.find(([name]) => name === route.operation.body)?.[1];
  if (whole) return { 'text/plain': { schema: schema.string }, 'application/json': { schema: whole.schema } };
  if (fields.length === 0 && route.operation.verb !== 'create') return {};
  const properties = Object.fromEntries(
    fields.map(([name, field]) => [name, { ...field.schema, description: field.description }]),
  );
  const required = fields.filter(([, field]) => !field.isOptional).map(([name]) => name);
  return { 'application/json': { schema: { type: 'object', properties, required } } };
}

function describeParameter([name, parameter]: NamedParameter, place: 'path' | 'query'): object {
  const { description, isOptional } = parameter;
  const shown = parameter.schema === schema.anyValue ? schema.string : parameter.schema;
  return { name, in: place, description, required: !isOptional, schema: shown };
}

function responsesOf({ returns, isText, isWatch, status = 200 }: ResponseSpec): object {
  const content = {
    [isWatch ? 'text/event-stream' : 'application/json']: { schema: returns },
    ...(isText && { 'text/plain': { schema: schema.string } }),
  };
  const success = returns
    ? { description: 'The result. The body is empty if there is none.', content }
    : { description: 'Done.' };
  return { [status]: success, default: { $ref: '#/components/responses/error' } };
}
