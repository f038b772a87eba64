import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';

/** The most edits by which a name may differ from a known name to be taken for a typo. */
const typoDistanceMax = 3;

export interface Problem {
  readonly path: readonly PropertyKey[];
  readonly message: string;
}

/** Turns the issues of a zod error into messages for users, with a suggestion for each unknown field. */
export function problemsOf(schema: z.ZodType, error: z.ZodError): Problem[] {
  return error.issues.flatMap((issue): Problem[] => {
    if (issue.code !== 'unrecognized_keys') {
      const isMissing = issue.message.endsWith('received undefined');
      return [{ path: issue.path, message: isMissing ? 'this field is required.' : `${issue.message}.` }];
    }
    const known = fieldsAt(schema, issue.path);
    return issue.keys.map((key) => ({
      path: [...issue.path, key],
      message: `unknown field. ${suggest(key, known)}`,
    }));
  });
}

export function suggest(found: string, known: readonly string[]): string {
  const nearest = closest(found, known);
  const isNear = known.length > 0 && distance(found.toLowerCase(), nearest.toLowerCase()) <= typoDistanceMax;
  return isNear ? `Did you mean ${nearest}?` : `Expected one of: ${known.join(', ')}.`;
}

function fieldsAt(schema: z.ZodType, path: readonly PropertyKey[]): string[] {
  let current: unknown = z.toJSONSchema(schema, { io: 'input' });
  for (const step of path) {
    const { properties, items } = (current ?? {}) as z.core.JSONSchema.BaseSchema;
    current = typeof step === 'number' ? items : properties?.[String(step)];
  }
  return Object.keys((current as z.core.JSONSchema.BaseSchema | undefined)?.properties ?? {});
}
