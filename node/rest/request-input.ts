import type { IncomingMessage } from 'node:http';
import { type RawArgument, parseJson } from '../../operations/parameters.js';
import { checkSize, invalid } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { Route } from './routes.js';

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export interface Body {
  readonly text: string;
  readonly isJson: boolean;
}

export async function readBody(request: IncomingMessage): Promise<Body> {
  const what = "a request's body";
  checkSize(what, Number(request.headers['content-length'] ?? 0), limits.restBodyBytes);
  const chunks: Buffer[] = [];
  let bytes = 0;
  // The request is not destroyed when the loop throws, so that a body that is too large still gets its error reply.
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    checkSize(what, (bytes += chunk.length), limits.restBodyBytes);
    chunks.push(chunk);
  }
  const isJson = bytes > 0 && /^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? '');
  try {
    return { text: utf8.decode(Buffer.concat(chunks)), isJson };
  } catch {
    throw invalid(`${what} must be UTF-8. Encode other bytes, in base64 for example.`);
  }
}

/** Rejects a bad percent escape. A router would keep or replace it, and we would store text the caller did not mean. */
export function checkEscapes(url: string): void {
  try {
    decodeURIComponent(url);
  } catch {
    throw invalid('the URL has a bad percent escape. Write a percent sign as %25, and text as UTF-8.');
  }
}

/** Collects a route's unparsed arguments from the path, the query and the body. */
export function rawArgumentsOf(
  { operation, group, path }: Route,
  parts: { path: Record<string, string>; query: URLSearchParams; body: Body },
): Map<string, RawArgument> {
  const rawArguments = new Map<string, RawArgument>();
  const addArgument = (name: string, argument: RawArgument): void => {
    if (rawArguments.has(name)) throw invalid(`${name} is given in more than one place. Give it once.`);
    rawArguments.set(name, argument);
  };
  for (const [name, text] of Object.entries(parts.path)) addArgument(name, { texts: [text] });
  for (const name of new Set(parts.query.keys())) addArgument(name, { texts: parts.query.getAll(name) });

  const { text, isJson } = parts.body;
  // `operation.body` names the parameter that takes the whole body. Without one, the body is an object of parameters.
  if (operation.body !== undefined && (text !== '' || !rawArguments.has(operation.body))) {
    addArgument(operation.body, isJson ? { json: parseJson(text, 'the body') } : { texts: [text] });
  } else if (text !== '') {
    const fields = parseJson(text, 'the body');
    const isObject = typeof fields === 'object' && fields !== null && !Array.isArray(fields);
    const isSettings = isObject && Object.keys(fields).every((name) => name in { ...operation.parameters });
    // A queue's `create` and `add` share a path, and a JSON body selects `create`. This caller probably meant `add`.
    if (operation.verb === 'create' && group.command === 'queue' && !isSettings) {
      throw invalid(
        `a JSON body here is the queue's settings, and this is not. Post a JSON task to ${path}/tasks.`,
      );
    }
    if (!isObject) throw invalid('the body must be a JSON object of parameters.');
    for (const [name, json] of Object.entries(fields)) addArgument(name, { json });
  }
  return rawArguments;
}
