import { apiVersion, type ResourceKind } from '../protocol/resources/common.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { type Field, fieldsOf, resourceKinds } from './resource-fields.js';

/** Writes docs/resources.md. The fields that all kinds of primitive share are listed once. */
export function resourceReference(notice: string): string {
  const isSame = (a: Field, b: Field): boolean => JSON.stringify(a) === JSON.stringify(b);
  const shared = primitiveKinds
    .map(fieldsOf)
    .reduce((common, fields) => common.filter((field) => fields.some((other) => isSame(field, other))));
  const isPrimitive = (kind: ResourceKind): boolean => primitiveKinds.some((other) => other === kind);
  const sectionOf = (kind: ResourceKind): string => {
    const own = fieldsOf(kind).filter(
      (field) => !isPrimitive(kind) || !shared.some((other) => isSame(field, other)),
    );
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

function section(title: string, description: string, fields: readonly Field[]): string {
  const rows = fields
    .filter(({ path }) => !/^status\..*\./.test(path))
    .map(({ path, type, defaultText, description }) => {
      const shown =
        defaultText === '' || defaultText === 'required'
          ? defaultText
          : `\`${defaultText.replaceAll('"', '')}\``;
      return `| \`${path}\` | ${type} | ${shown} | ${description} |`;
    });
  const heading = '| Field | Type | Default | Meaning |\n|-|-|-|-|';
  return `## ${title}\n\n${description}\n\n${heading}\n${rows.join('\n')}`;
}
