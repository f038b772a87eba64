// Reads the YAML that `kubectl apply` takes, for a cluster that runs without Kubernetes.
import { readFile } from 'node:fs/promises';
import { type Document, isNode, LineCounter, parseAllDocuments } from 'yaml';
import { z } from 'zod';
import { messageOf, systemCodeOf } from '../base/errors.js';
import { backupKind, backupScheduleKind } from '../protocol/resources/backup.js';
import { clientKind } from '../protocol/resources/client.js';
import { clusterKind, type ClusterSpec } from '../protocol/resources/cluster.js';
import { apiVersion, group, type ResourceKind } from '../protocol/resources/common.js';
import { experimentKind, type ExperimentSpec } from '../protocol/resources/experiment.js';
import type { PrimitiveSpec } from '../protocol/resources/primitive-kind.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { type Problem, problemsOf, suggest } from './schema-problems.js';

export interface LocalResource<Spec> {
  readonly kind: string;
  readonly metadata: { readonly name: string; readonly annotations?: Record<string, string> };
  readonly spec: Spec;
  /** Where the resource is defined, as `file:line`. */
  readonly location: string;
}

export interface Manifests {
  readonly clusters: LocalResource<ClusterSpec>[];
  readonly primitives: LocalResource<PrimitiveSpec>[];
  readonly experiments: LocalResource<ExperimentSpec>[];
  /** The objects that only Kubernetes can run, as `kind/name`. */
  readonly skipped: string[];
}

/** One object from a YAML file. `locationOf` returns the `file:line` of a field, for error messages. */
interface Source {
  readonly value: unknown;
  readonly locationOf: (path: readonly PropertyKey[]) => string;
}

const header = z.looseObject({ apiVersion: z.string(), kind: z.string(), metadata: z.unknown().optional() });
const kubernetesOnlyKinds: readonly ResourceKind[] = [clientKind, backupKind, backupScheduleKind];
const kindNames = [clusterKind, ...kubernetesOnlyKinds, ...primitiveKinds, experimentKind].map(
  ({ kind }) => kind,
);

/** Throws at the first invalid object. The error names the file, line and field. */
export async function readManifests(paths: readonly string[]): Promise<Manifests> {
  const manifests: Manifests = { clusters: [], primitives: [], experiments: [], skipped: [] };
  for (const path of paths) {
    const lineCounter = new LineCounter();
    const text = await readManifestText(path);
    // kubectl reads YAML 1.1's merge keys too.
    const documents = parseAllDocuments(text, { lineCounter, merge: true, prettyErrors: false });
    const locationAt = (offset: number): string => `${path}:${lineCounter.linePos(offset).line}`;
    const sources = documents
      .map((document) => sourceOf(document, locationAt))
      .filter(({ value }) => value !== null);
    if (sources.length === 0) throw new Error(`${path} has no resources. Add one, or leave the file out.`);
    for (const source of sources) addObject(source, manifests);
  }
  return manifests;
}

function sourceOf(document: Document.Parsed, locationAt: (offset: number) => string): Source {
  const [error] = document.errors;
  if (error) throw new Error(`${locationAt(error.pos[0])}: not valid YAML: ${error.message}.`);
  const locationOf = (path: readonly PropertyKey[]): string => {
    const node: unknown = document.getIn(path, true);
    if (isNode(node) && node.range) return locationAt(node.range[0]);
    return path.length > 0 ? locationOf(path.slice(0, -1)) : locationAt(document.range[0]);
  };
  try {
    // Kubernetes treats a null field as absent. The empty key is the document itself.
    const value: unknown = document.toJS({
      reviver: (key, field) => (key === '' ? field : (field ?? undefined)),
    });
    return { value, locationOf };
  } catch (cause) {
    throw new Error(`${locationOf([])}: not valid YAML: ${messageOf(cause)}.`, { cause });
  }
}

function addObject(source: Source, manifests: Manifests): void {
  const object = parse(source, header);
  if (object.kind.endsWith('List') && Array.isArray(object.items)) {
    for (const [index, value] of (object.items as unknown[]).entries()) {
      addObject({ value, locationOf: (path) => source.locationOf(['items', index, ...path]) }, manifests);
    }
    return;
  }
  const primitiveKind = primitiveKinds.find(({ kind }) => kind === object.kind);
  const skippedKind = kubernetesOnlyKinds.find(({ kind }) => kind === object.kind);
  if (object.kind === clusterKind.kind) manifests.clusters.push(parseResource(source, clusterKind));
  else if (object.kind === experimentKind.kind)
    manifests.experiments.push(parseResource(source, experimentKind));
  else if (primitiveKind) manifests.primitives.push(parseResource(source, primitiveKind));
  else if (skippedKind)
    manifests.skipped.push(`${object.kind}/${parseResource(source, skippedKind).metadata.name}`);
  else if (object.apiVersion.startsWith(`${group}/`)) {
    const message = `unknown kind ${object.kind}. ${suggest(object.kind, kindNames)}`;
    throw problemError(source, [{ path: ['kind'], message }]);
  } else {
    const name = z.object({ name: z.string() }).safeParse(object.metadata).data?.name ?? '?';
    manifests.skipped.push(`${object.kind}/${name}`);
  }
}

function parseResource<Spec>(source: Source, { kind, spec, name }: ResourceKind<Spec>): LocalResource<Spec> {
  const schema = z.strictObject({
    apiVersion: z.literal(apiVersion),
    kind: z.string(),
    metadata: z.looseObject({
      annotations: z.record(z.string(), z.string()).optional(),
      name: z.string().max(name.maxLength, name.message).regex(RegExp(name.pattern), name.message),
    }),
    spec: spec.prefault({}),
    status: z.unknown().optional(),
  });
  const resource = parse(source, schema);
  return { kind, metadata: resource.metadata, spec: resource.spec, location: source.locationOf([]) };
}

function parse<Output>(source: Source, schema: z.ZodType<Output>): Output {
  const result = schema.safeParse(source.value);
  if (result.success) return result.data;
  throw problemError(source, problemsOf(schema, result.error));
}

function problemError(source: Source, problems: readonly Problem[]): Error {
  const lines = problems.map(
    ({ path, message }) => `${source.locationOf(path)}: ${path.join('.') || 'the document'}: ${message}`,
  );
  return new Error(lines.join('\n'));
}

/** Reads a manifest as UTF-8 or UTF-16, the encodings in which editors and shells save YAML. */
async function readManifestText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((cause: unknown) => {
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such file. Check the path.',
      EISDIR: 'it is a folder. Name the files in it.',
    };
    const reason = reasons[String(systemCodeOf(cause))] ?? messageOf(cause);
    throw new Error(`cannot read ${path}: ${reason}`, { cause });
  });
  try {
    // The decoder drops a byte-order mark. A lone carriage return ends a line in YAML, but not in the `yaml` package.
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (cause) {
    throw new Error(`cannot read ${path}: it is not UTF-8 or UTF-16 text. Save it as UTF-8.`, { cause });
  }
}

/** Detects the encoding as in YAML 1.2, §5.2: by the byte-order mark, or else by the first character's zero byte. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
