import { z } from 'zod';
import { apiVersion, group, type ResourceKind, rules } from '../protocol/resources/common.js';

export type Schema = z.core.JSONSchema.BaseSchema;

const scale = {
  specReplicasPath: '.spec.replicas',
  statusReplicasPath: '.status.replicas',
  labelSelectorPath: '.status.selector',
};

export function crdOf(resource: ResourceKind): object {
  const { kind, plural, description, spec, status, columns, name, isScalable } = resource;
  const isSpecOptional = spec.safeParse({}).success;
  const nameRule = `self.metadata.name.size() <= ${name.maxLength} && self.metadata.name.matches('${name.pattern}')`;
  const openAPIV3Schema = {
    description,
    type: 'object',
    required: isSpecOptional ? undefined : ['spec'],
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object' },
      spec: toStructuralSchema(isSpecOptional ? spec.prefault({}) : spec),
      // kstatus, and so Flux and Helm, take a resource with no status for one that is ready.
      status: {
        ...toStructuralSchema(status),
        default: { ...resource.initialStatus, observedGeneration: -1 },
      },
    },
    ...rules({ rule: nameRule, message: name.message }),
  };
  const version = {
    name: apiVersion.split('/')[1],
    served: true,
    storage: true,
    subresources: { status: {}, ...(isScalable && { scale }) },
    additionalPrinterColumns: columns,
    schema: { openAPIV3Schema },
  };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${group}` },
    spec: {
      group,
      scope: 'Namespaced',
      names: { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), categories: ['atomix'] },
      versions: [version],
    },
  };
}

export function toStructuralSchema(schema: z.ZodType): Schema {
  return z.toJSONSchema(schema, {
    target: 'openapi-3.0',
    io: 'input',
    override: ({ jsonSchema }) => restrictToStructural(jsonSchema),
  });
}

/** Kubernetes takes only a subset of OpenAPI, which it calls structural. */
function restrictToStructural(schema: Schema): void {
  delete schema.propertyNames;
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
  if (schema['x-kubernetes-int-or-string']) {
    schema.pattern = schema.anyOf?.find((choice) => choice.pattern)?.pattern ?? schema.pattern;
    schema.anyOf = [{ type: 'integer' }, { type: 'string' }];
  }
  const { additionalProperties } = schema;
  const allowsAnything =
    typeof additionalProperties === 'object' && Object.keys(additionalProperties).length === 0;
  if (allowsAnything) schema['x-kubernetes-preserve-unknown-fields'] = true;
  if (allowsAnything || additionalProperties === false) delete schema.additionalProperties;
}
