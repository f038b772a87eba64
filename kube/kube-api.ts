import type { IncomingMessage } from 'node:http';
import { Agent, request as httpsRequest, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import type { KubeConfig } from '@kubernetes/client-node';
import {
  builtIn,
  type HasMetadata,
  type LiveObject,
  type Manifest,
  type ObjectName,
  type ResourceType,
} from './objects.js';

const fieldManager = 'atomix-operator';
const pageSize = 500;
const retryAfterMsMax = 60_000;

export class ApiError extends Error {
  readonly status: number;
  /** How long the server has asked the caller to wait before it tries again. */
  readonly retryAfterMs: number;

  constructor(status: number, message: string, retryAfterMs: number = 0) {
    super(message);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

export function retryAfterMsOf(error: unknown): number {
  return error instanceof ApiError ? error.retryAfterMs : 0;
}

export function isApiError(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** The objects to list or watch. Without a namespace, the selection covers all namespaces. */
export interface Selection {
  readonly type: ResourceType;
  readonly namespace?: string;
  readonly labelSelector?: string;
}

type Query = Record<string, string | undefined>;

interface ApiRequest {
  readonly method: string;
  readonly path: string;
  readonly query?: Query;
  readonly body?: { readonly contentType: string; readonly json: unknown };
}

interface Page<Item> {
  readonly items: Item[];
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
}

/**
 * A client for the Kubernetes API server. `@kubernetes/client-node` only finds the server and authenticates. This class
 * makes the requests itself, because the library's typed calls have no deadline, guess at patch types, and return
 * objects in a different shape than its watches do.
 */
export class KubeApi {
  /** Called for each request other than a watch or a log. */
  onRequest: () => void = () => undefined;
  private readonly agent = new Agent({ keepAlive: true, timeout: 30_000 });
  private readonly config: KubeConfig;
  private readonly timeoutMs: number;

  constructor(config: KubeConfig, timeoutMs: number = 10_000) {
    this.config = config;
    this.timeoutMs = timeoutMs;
  }

  /** Returns null if the object does not exist. */
  async get<Item extends object>(
    type: ResourceType,
    name: ObjectName | { readonly name: string },
  ): Promise<Item | null> {
    try {
      return await this.requestJson<Item>({ method: 'GET', path: pathOf(type, name) });
    } catch (error) {
      if (isApiError(error, 404)) return null;
      throw error;
    }
  }

  async list<Item>(selection: Selection): Promise<{ items: Item[]; resourceVersion: string }> {
    const { type, namespace, labelSelector } = selection;
    const path = pathOf(type, { namespace });
    const items: Item[] = [];
    for (let token: string | undefined; ;) {
      const query = { labelSelector, limit: String(pageSize), continue: token };
      const page: Page<Item> = await this.requestJson({ method: 'GET', path, query });
      items.push(...page.items);
      token = page.metadata.continue;
      if (!token) return { items, resourceVersion: page.metadata.resourceVersion };
    }
  }

  /** Opens a watch, whose response has one event per line. There is no timeout, so use the signal to end it. */
  watch(selection: Selection, query: Record<string, string>, signal: AbortSignal): Promise<IncomingMessage> {
    const { type, namespace, labelSelector } = selection;
    const path = pathOf(type, { namespace });
    return this.open({ method: 'GET', path, query: { ...query, labelSelector, watch: 'true' } }, signal);
  }

  /** Streams a container's output. There is no timeout, so use the signal to end the stream. */
  log(pod: ObjectName, query: Query, signal: AbortSignal): Promise<IncomingMessage> {
    return this.open({ method: 'GET', path: `${pathOf(builtIn.pod, pod)}/log`, query }, signal);
  }

  /** Fails with 409 if the object already exists. */
  create<Item = LiveObject>(type: ResourceType, json: Manifest): Promise<Item> {
    const path = pathOf(type, { namespace: json.metadata.namespace });
    const body = { contentType: 'application/json', json };
    return this.requestJson({ method: 'POST', path, query: { fieldManager }, body });
  }

  /** Server-side apply. A `resourceVersion` in the manifest makes it fail with 409 if the object has changed. */
  apply<Item = LiveObject>(type: ResourceType, json: Manifest, subresource?: 'status'): Promise<Item> {
    const path = pathOf(type, json.metadata) + (subresource ? `/${subresource}` : '');
    const body = { contentType: 'application/apply-patch+yaml', json };
    return this.requestJson({ method: 'PATCH', path, query: { fieldManager, force: 'true' }, body });
  }

  /** Sends a JSON merge patch. Fails with 409 if the object has changed since `current` was read. */
  patch<Item extends HasMetadata>(
    type: ResourceType,
    current: Item,
    changes: { readonly metadata?: object; readonly spec?: object },
  ): Promise<Item> {
    const { uid, resourceVersion } = current.metadata;
    const json = { ...changes, metadata: { ...changes.metadata, uid, resourceVersion } };
    const body = { contentType: 'application/merge-patch+json', json };
    const path = pathOf(type, current.metadata);
    return this.requestJson({ method: 'PATCH', path, query: { fieldManager }, body });
  }

  /** Deletes by uid, so a newer object of the same name is safe. An object that is already gone is no error. */
  async delete(
    type: ResourceType,
    { uid, ...name }: ObjectName & { readonly uid: string },
    options: { readonly gracePeriodSeconds?: 0; readonly propagationPolicy?: 'Orphan' } = {},
  ): Promise<void> {
    const body = { contentType: 'application/json', json: { ...options, preconditions: { uid } } };
    try {
      await this.requestJson({ method: 'DELETE', path: pathOf(type, name), body });
    } catch (error) {
      if (!isApiError(error, 404, 409)) throw error;
    }
  }

  async hasGroup(name: string): Promise<boolean> {
    const { groups } = await this.requestJson<{ groups: { name: string }[] }>({
      method: 'GET',
      path: '/apis',
    });
    return groups.some((group) => group.name === name);
  }

  close(): void {
    this.agent.destroy();
  }

  private async requestJson<Result>(call: ApiRequest): Promise<Result> {
    this.onRequest();
    const signal = AbortSignal.timeout(this.timeoutMs);
    try {
      return JSON.parse(await text(await this.open(call, signal))) as Result;
    } catch (cause) {
      if (!signal.aborted) throw cause;
      throw new Error(`${call.method} ${call.path} got no answer in ${this.timeoutMs} ms`, { cause });
    }
  }

  private async open(call: ApiRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const { method, path, query = {}, body } = call;
    const cluster = this.config.getCurrentCluster();
    const url = new URL(`${cluster?.server.replace(/\/$/, '')}${path}`);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, value);
    }
    const payload = body && Buffer.from(JSON.stringify(body.json));
    // The length is set explicitly. Otherwise Node.js sends the body of a DELETE with nothing to show where it ends.
    const content = body && { 'content-type': body.contentType, 'content-length': payload?.length };
    const headers = { accept: 'application/json', ...content };
    const options: RequestOptions = { method, headers, signal };
    await this.config.applyToHTTPSOptions(options);
    // One HTTP agent is reused unless there is a proxy. The library makes a new agent for each request, which would
    // cost a TLS handshake each time.
    if (!cluster?.proxyUrl) options.agent = this.agent;

    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      httpsRequest(url, options, resolve).on('error', reject).end(payload);
    });
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    const retryAfterMs = Math.min(retryAfterMsMax, Number(response.headers['retry-after']) * 1000 || 0);
    throw new ApiError(status, statusMessage(await text(response)), retryAfterMs);
  }
}

function pathOf({ apiVersion, plural }: ResourceType, { namespace, name }: Partial<ObjectName>): string {
  const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
  const scope = namespace === undefined ? '' : `/namespaces/${encodeURIComponent(namespace)}`;
  return `${root}${scope}/${plural}${name === undefined ? '' : `/${encodeURIComponent(name)}`}`;
}

function statusMessage(body: string): string {
  try {
    return (JSON.parse(body) as { message?: string }).message ?? body;
  } catch {
    return body;
  }
}
