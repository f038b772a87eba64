import { z } from 'zod';
import { limits } from '../limits.js';
import type { PrimitiveDescription } from '../messages.js';
import {
  commonStatus,
  deletionPolicy,
  immutable,
  type PrinterColumn,
  readyColumn,
  type ResourceKind,
  rules,
  immutablePresence,
  trailingColumns,
} from './common.js';

const fixedName = 'name cannot be changed. Create another resource for another primitive';

const commonSpec = z.strictObject({
  cluster: z
    .string()
    .min(1)
    // This is the longest name that an AtomixCluster may have.
    .max(52)
    .describe('The AtomixCluster, in this namespace. It need not exist yet.')
    .meta(rules(immutable('cluster cannot be changed. Create another resource in the other cluster'))),
  name: z
    .string()
    .min(1)
    .max(limits.nameBytes)
    .optional()
    .describe('The name that clients open. Default: metadata.name.')
    .meta(rules(immutable(fixedName))),
  deletionPolicy: deletionPolicy
    .default('Retain')
    .describe("Whether the primitive's data is kept or deleted when this resource is deleted."),
});

const status = z.strictObject({
  ...commonStatus,
  primitiveId: z
    .string()
    .optional()
    .describe(
      'The id of the primitive that this resource owns. Deleting the resource never deletes a different primitive with the same name.',
    ),
});

export type PrimitiveSpec = z.infer<typeof commonSpec>;
export type PrimitiveStatus = z.infer<typeof status>;

/**
 * A status field with its printer column. Its key in `figures` is the name under which the state machine reports it:
 * among its `figures` if it is a number, or among its `facts` if it is text.
 */
interface Figure {
  readonly column: string;
  readonly description: string;
  readonly isText?: true;
}

export interface PrimitiveKind extends ResourceKind<PrimitiveSpec> {
  /** Returns all the primitive's settings, with defaults for any that the spec omits. */
  settingsOf(spec: PrimitiveSpec): Record<string, number>;
  statusOf(primitive: PrimitiveDescription): Record<string, number | string | undefined>;
}

type Identity = Pick<ResourceKind, 'kind' | 'plural' | 'description'>;

interface Definition<Settings extends z.ZodRawShape> extends Identity {
  readonly figures: Record<string, Figure>;
  readonly settings?: {
    readonly fields: Settings;
    read(spec: z.infer<z.ZodObject<Settings>>): Record<string, number>;
  };
}

/** Builds the resource kind for one kind of primitive, by adding its settings and status fields to the common ones. */
export function primitiveKind<Settings extends z.ZodRawShape>(
  definition: Definition<Settings>,
): PrimitiveKind {
  const { figures, settings, ...identity } = definition;
  const entries = Object.entries(figures);
  const fields = entries.map(
    ([field, { description, isText }]) =>
      [field, (isText ? z.string() : z.int()).optional().describe(description)] as const,
  );
  const columns = entries.map(([field, { column, isText }]): PrinterColumn => ({
    name: column,
    type: isText ? 'string' : 'integer',
    jsonPath: `.status.${field}`,
  }));
  const spec = commonSpec.extend({ ...settings?.fields }).meta(rules(immutablePresence('name', fixedName)));
  return {
    ...identity,
    spec: spec as unknown as z.ZodType<PrimitiveSpec>,
    status: status.extend(Object.fromEntries(fields)),
    name: {
      pattern: '^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$',
      maxLength: 253,
      message: 'the name must be at most 253 lower-case letters, digits, hyphens and dots',
    },
    columns: [
      readyColumn,
      { name: 'Cluster', type: 'string', jsonPath: '.spec.cluster' },
      ...columns,
      ...trailingColumns,
    ],
    settingsOf: (given) => settings?.read(z.object(settings.fields).parse(given)) ?? {},
    statusOf: (primitive) =>
      Object.fromEntries(
        entries.map(([field, { isText }]) => [field, (isText ? primitive.facts : primitive.figures)[field]]),
      ),
  };
}

export function primitiveNameOf(resource: { spec: PrimitiveSpec; metadata: { name: string } }): string {
  return resource.spec.name ?? resource.metadata.name;
}
