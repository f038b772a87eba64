// JSON Schemas, for the OpenAPI document.
export type Schema = Readonly<Record<string, unknown>>;

export const anyValue: Schema = {};
export const boolean: Schema = { type: 'boolean' };
export const integer: Schema = { type: 'integer' };
export const string: Schema = { type: 'string' };

export function arrayOf(items: Schema): Schema {
  return { type: 'array', items };
}

export function objectOf(properties: Record<string, Schema>): Schema {
  return { type: 'object', properties, required: Object.keys(properties) };
}

export const versioned: Schema = objectOf({ value: anyValue, version: integer });
