import { z } from 'zod';
import { limits } from '../limits.js';
import {
  commonStatus,
  deletionPolicy,
  immutable,
  readyColumn,
  type ResourceKind,
  rules,
  staysSet,
  trailingColumns,
} from './common.js';

const fixedName = 'name cannot be changed. Create another resource for another primitive';

const spec = z
  .strictObject({
    cluster: z
      .string()
      .min(1)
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
  })
  .meta(rules(staysSet('name', fixedName)));

const status = z.strictObject({
  ...commonStatus,
  primitiveId: z
    .string()
    .optional()
    .describe(
      'Which primitive this resource holds, so that its deletion never hits another of the same name.',
    ),
});

export type PrimitiveSpec = z.infer<typeof spec>;
export type PrimitiveStatus = z.infer<typeof status>;

interface Figure {
  readonly column: string;
  readonly description: string;
}

/** `figures` are those that the primitive's state machine reports, which its status shows. */
function primitiveKind(
  identity: Pick<ResourceKind, 'kind' | 'plural' | 'description'>,
  figures: Record<string, Figure>,
): ResourceKind<PrimitiveSpec> {
  const entries = Object.entries(figures);
  const fields = entries.map(
    ([field, { description }]) => [field, z.int().optional().describe(description)] as const,
  );
  return {
    ...identity,
    spec,
    status: status.extend(Object.fromEntries(fields)),
    name: {
      pattern: '^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$',
      maxLength: 253,
      message: 'the name must be at most 253 lower-case letters, digits, hyphens and dots',
    },
    columns: [
      readyColumn,
      { name: 'Cluster', type: 'string', jsonPath: '.spec.cluster' },
      ...entries.map(([field, { column }]) => ({
        name: column,
        type: 'integer' as const,
        jsonPath: `.status.${field}`,
      })),
      ...trailingColumns,
    ],
  };
}

export const primitiveKinds: readonly ResourceKind<PrimitiveSpec>[] = [
  primitiveKind(
    { kind: 'AtomicMap', plural: 'atomicmaps', description: 'A map from strings to versioned values.' },
    { size: { column: 'Size', description: 'The number of keys.' } },
  ),
];
