import { backupKind, backupScheduleKind } from '../protocol/resources/backup.js';
import { clientKind } from '../protocol/resources/client.js';
import { clusterKind } from '../protocol/resources/cluster.js';
import type { CelRule, ResourceKind } from '../protocol/resources/common.js';
import { experimentKind } from '../protocol/resources/experiment.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { type Schema, toStructuralSchema } from './crd.js';

export const resourceKinds: readonly ResourceKind[] = [
  clusterKind,
  clientKind,
  backupKind,
  backupScheduleKind,
  ...primitiveKinds,
  experimentKind,
];

export interface Field {
  readonly path: string;
  readonly type: string;
  /** The field's default, or "required", or empty. */
  readonly defaultText: string;
  readonly description: string;
}

/** Each field of the spec and the status, parents first. */
export function fieldsOf({ spec, status }: ResourceKind): Field[] {
  return [
    ...fieldsBelow('spec', toStructuralSchema(spec)),
    ...fieldsBelow('status', toStructuralSchema(status)),
  ];
}

function fieldsBelow(parent: string, { properties = {}, required = [], items }: Schema): Field[] {
  if (items) return fieldsBelow(`${parent}[]`, items as Schema);
  return Object.entries(properties as Record<string, Schema>).flatMap(([name, schema]) => {
    const path = `${parent}.${name}`;
    const hasDefault = schema.default !== undefined && schema.type !== 'object';
    const need = required.includes(name) ? 'required' : '';
    const defaultText = hasDefault ? JSON.stringify(schema.default) : need;
    return [
      { path, type: typeOf(schema), defaultText, description: descriptionOf(schema) },
      ...fieldsBelow(path, schema),
    ];
  });
}

function typeOf({ type, enum: choices, items, minimum, maximum }: Schema): string {
  if (choices) return choices.join(' or ');
  if (items) return `list of ${typeOf(items as Schema)}`;
  const range = minimum === undefined || maximum === undefined ? '' : `, ${minimum} to ${maximum}`;
  return `${String(type ?? 'integer or string')}${range}`;
}

function descriptionOf({ description = '', 'x-kubernetes-validations': rules = [] }: Schema): string {
  const isImmutable = (rules as CelRule[]).some(({ rule }) => rule === 'self == oldSelf');
  return isImmutable ? `${description} It cannot be changed.` : description;
}
