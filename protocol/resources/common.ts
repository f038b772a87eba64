import { z } from 'zod';
import { durationPattern } from '../../base/duration.js';

export const group = 'atomix.io';
export const apiVersion = `${group}/v1alpha1`;

export interface PrinterColumn {
  readonly name: string;
  readonly type: 'string' | 'integer' | 'date';
  readonly jsonPath: string;
  /** 1: shown only with `-o wide`. */
  readonly priority?: 1;
}

export interface CelRule {
  readonly rule: string;
  readonly message: string;
}

/** The definition of one resource kind. The CRD is generated from it, and `atomix dev` validates with it. */
export interface ResourceKind<Spec = unknown> {
  readonly kind: string;
  readonly plural: string;
  readonly description: string;
  readonly spec: z.ZodType<Spec>;
  readonly status: z.ZodType;
  /** The required fields of the status, as a new resource has them. */
  readonly initialStatus?: object;
  /** Whether `kubectl scale` can set `spec.replicas`. */
  readonly isScalable?: true;
  readonly columns: readonly PrinterColumn[];
  readonly name: { readonly pattern: string; readonly maxLength: number; readonly message: string };
}

/** Wraps CEL validation rules for zod's `.meta()`. The API server enforces the rules. */
export function rules(...list: CelRule[]): Record<string, unknown> {
  return { 'x-kubernetes-validations': list };
}

export function immutable(message: string): CelRule {
  return { rule: 'self == oldSelf', message };
}

/** A rule on the parent that forbids adding or removing `field`. `immutable` alone runs only if both values exist. */
export function immutablePresence(field: string, message: string): CelRule {
  return { rule: `has(self.${field}) == has(oldSelf.${field})`, message };
}

export const duration = z
  .string()
  .min(2)
  .max(40)
  .regex(durationPattern, 'expected a duration such as 500ms, 30s, 5m or 1h30m');

export const dnsLabel = z
  .string()
  .max(63)
  .regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/, 'expected lower-case letters, digits and hyphens');

export const deletionPolicy = z.enum(['Retain', 'Delete']);

export const quantityText = z
  .string()
  .regex(/^(\d+(\.\d+)?|\.\d+)(m|k|[KMGTPE]i|[MGTPE])?$/, 'expected a size such as 10Gi');
const quantities = z.record(
  z.string(),
  z.union([z.int(), quantityText]).meta({ 'x-kubernetes-int-or-string': true }),
);
export const containerResources = z.strictObject({
  requests: quantities.optional().describe("As in a container's spec."),
  limits: quantities.optional().describe("As in a container's spec."),
});

const condition = z.strictObject({
  type: z.string(),
  status: z.enum(['True', 'False', 'Unknown']),
  reason: z.string(),
  message: z.string(),
  observedGeneration: z.int(),
  lastTransitionTime: z.string().meta({ format: 'date-time' }),
});
export type Condition = z.infer<typeof condition>;

export const commonStatus = {
  observedGeneration: z.int().optional().describe('The generation of the spec that this status is about.'),
  conditions: z
    .array(condition)
    .optional()
    .describe('The current conditions of the resource, each with a reason and a message.')
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] }),
};

export const readyColumn: PrinterColumn = {
  name: 'Ready',
  type: 'string',
  jsonPath: '.status.conditions[?(@.type=="Ready")].status',
};

export const trailingColumns: readonly PrinterColumn[] = [
  { name: 'Reason', type: 'string', jsonPath: '.status.conditions[?(@.type=="Ready")].reason' },
  { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
];

const prefixes = 'KMGTPE';

/** Converts a Kubernetes quantity such as 512Mi, 1.5G or 1e9 to bytes. Returns NaN if the text is not a quantity. */
export function quantityToBytes(quantity: string | number): number {
  const [, digits, prefix = '', binary] = /^([\d.]+(?:e\d+)?)([mkKMGTPE]?)(i?)$/.exec(String(quantity)) ?? [];
  if (prefix === 'm') return Number(digits) / 1_000;
  const power = prefix === '' ? 0 : prefixes.indexOf(prefix.toUpperCase()) + 1;
  return Number(digits) * (binary ? 1_024 : 1_000) ** power;
}
