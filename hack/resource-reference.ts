import { apiVersion, type ResourceKind } from '../protocol/resources/common.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { type Field, fieldsOf, resourceKinds } from './resource-fields.js';

/** Writes docs/resources.md. The fields that all kinds of primitive share are listed once. */
export function resourceReference(notice: string): string {
  const shared = primitiveKinds
    .map(fieldsOf)
    .reduce((common, fields) => common.filter((field) => hasField(fields, field)));
  const isPrimitive = (kind: ResourceKind): boolean => primitiveKinds.some((other) => other === kind);
  const sectionOf = (kind: ResourceKind): string => {
    const own = fieldsOf(kind).filter((field) => !isPrimitive(kind) || !hasField(shared, field));
    return section(kind.kind, kind.description, own);
  };
  const page = [
    `<!-- ${notice} -->`,
    '# Resources',
    `All are \`${apiVersion}\`, namespaced, and listed by \`kubectl get atomix\`. ` +
      '[Kubernetes](kubernetes.md) and [chaos](chaos.md) say how to use them.',
    ...resourceKinds.filter((kind) => !isPrimitive(kind)).map(sectionOf),
    section('Every primitive', 'The kinds below have these fields, and their own.', shared),
    ...primitiveKinds.map(sectionOf),
  ];
  return `${page.join('\n\n')}\n`;
}

function hasField(fields: readonly Field[], field: Field): boolean {
  return fields.some((other) => JSON.stringify(other) === JSON.stringify(field));
}

function section(title: string, description: string, fields: readonly Field[]): string {
  // Only the top-level fields of a status are listed.
  const rows = fields
    .filter(({ path }) => !/^status\..*\./.test(path))
    .map(({ path, type, defaultText, description }) => {
      const hasDefault = defaultText !== '' && defaultText !== 'required';
      const shown = hasDefault ? `\`${defaultText.replaceAll('"', '')}\`` : defaultText;
      return `| \`${path}\` | ${type} | ${shown} | ${description} |`;
    });
  const heading = '| Field | Type | Default | Meaning |\n|-|-|-|-|';
  return `## ${title}\n\n${description}\n\n${heading}\n${rows.join('\n')}`;
}
