// Turns the TSDoc of the built declaration files into the pages under docs/api.
import ts from 'typescript';
import { type Declaration, isHidden, nameOf, textOf } from './types.js';

const conventions =
  'A signature that returns `Returns<M, T>` gives a `Promise<T>`, or a plain `T` on a blocking handle. ' +
  '`Streams<M, T>` is an async iterable of `T`, or a plain iterable on a blocking handle.';

/** Throws if a class has no example, or if a class, a method or a function has no TSDoc. */
export function referenceOf(title: string, module: string, declarations: readonly Declaration[]): string {
  const classes = declarations.filter(ts.isClassDeclaration);
  const functions = declarations.filter(ts.isFunctionDeclaration);
  const types = declarations.filter((node) => !ts.isClassLike(node) && !ts.isFunctionDeclaration(node));
  const missing = [
    ...[...functions, ...classes].filter((node) => docOf(node) === '').map(nameOf),
    ...classes
      .filter((node) => !isAbstract(node) && !docOf(node).includes('```'))
      .map((node) => `the example of ${nameOf(node)}`),
    ...classes.flatMap((node) =>
      membersOf(node)
        .filter((member) => docOf(member) === '')
        .map((member) => `${nameOf(node)}.${nameOf(member)}`),
    ),
  ];
  if (missing.length > 0) throw new Error(`TSDoc is missing for ${missing.join(', ')}.`);

  const names = new Set([...classes, ...functions].map(nameOf));
  const page = [
    `# ${title}`,
    '<!-- Made by `npm run surface`, from the TSDoc in the source. Do not edit. -->',
    `This page lists everything in \`${module}\`. ${types.some((node) => nameOf(node) === 'Returns') ? conventions : ''}`.trim(),
    `${[...names].map(linkTo).join(', ')}, and the [types](#types).`,
    ...classes.flatMap(classSection),
    '## Functions',
    ...entries(functions, nameOf),
    '## Types',
    ...types.flatMap(typeEntry),
  ];
  return `${page.filter(Boolean).join('\n\n')}\n`;
}

function classSection(node: ts.ClassDeclaration): string[] {
  const base = node.heritageClauses?.find(({ token }) => token === ts.SyntaxKind.ExtendsKeyword)?.types[0];
  const baseName = base?.expression.getText() ?? 'Error';
  return [
    `## ${nameOf(node)}`,
    docOf(node),
    baseName === 'Error' ? '' : `It also has the members of ${linkTo(baseName)}.`,
    ...entries(membersOf(node), (member) => `${nameOf(node)}.${nameOf(member)}`),
  ];
}

/** The overloads of one name share a heading. */
function entries<Node extends ts.Node>(nodes: readonly Node[], headingOf: (node: Node) => string): string[] {
  const headings = nodes.map(headingOf);
  return nodes.flatMap((node, position) => [
    headings[position] === headings[position - 1] ? '' : `### ${headings[position]}`,
    code(textOf(node, node.getSourceFile())),
    docOf(node),
  ]);
}

/** A type is shown as it is written, so that each field has its comment. */
function typeEntry(node: Declaration): string[] {
  const source = node.getText().replace(/^(export )?(declare )?/, '');
  const reindented = source.replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2));
  return [`### ${nameOf(node)}`, docOf(node), code(reindented)];
}

function membersOf({ members }: ts.ClassDeclaration): ts.ClassElement[] {
  return members.filter((member) => member.name !== undefined && !isHidden(member));
}

function isAbstract(node: ts.ClassDeclaration): boolean {
  return (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract) !== 0;
}

/** The node's TSDoc as Markdown. */
function docOf(node: ts.Node): string {
  const comment = ts.getJSDocCommentsAndTags(node).findLast(ts.isJSDoc)?.getText() ?? '';
  return comment
    .replace(/^\/\*\*|\*\/$/g, '')
    .replace(/^ *\* ?/gm, '')
    .replace(/\{@link ([^}]+)\}/g, '`$1`')
    .replace(/^@throws (\{\w+\} )?/gm, '\nThrows ')
    .replace(/^@returns /gm, '\nReturns ')
    .replace(/^@param (\w+) (- )?/gm, '\n`$1`: ')
    .replace(/^@example */gm, '')
    .replace(/\n{3,}/g, '\n\n')
    .trim();
}

function linkTo(name: string): string {
  return `[${name}](#${name.toLowerCase()})`;
}

function code(source: string): string {
  return `\`\`\`ts\n${source}\n\`\`\``;
}
