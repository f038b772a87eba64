import { resolve } from 'node:path';
import ts from 'typescript';

export type Declaration =
  | ts.ClassDeclaration
  | ts.InterfaceDeclaration
  | ts.TypeAliasDeclaration
  | ts.FunctionDeclaration
  | ts.EnumDeclaration
  | ts.VariableDeclaration;

const typesFolder = resolve('dist/types');
const printer = ts.createPrinter({ removeComments: true });

export interface Api {
  readonly exportLines: readonly string[];
  /** The declarations of the exports and of every type that they mention, sorted by name. */
  readonly declarations: readonly Declaration[];
}

/** Reads the public API of an entry point from the built declaration files. */
export function apiOf(entry: string): Api {
  const path = resolve(typesFolder, entry);
  const program = ts.createProgram([path], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const file = program.getSourceFile(path);
  const module = file && checker.getSymbolAtLocation(file);
  if (module === undefined) throw new Error(`${path} is missing. Run npm run build.`);

  const declarationsOf = (symbol: ts.Symbol | undefined): Declaration[] => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return target?.declarations?.filter(isDeclaredInPackage) ?? [];
  };
  const exported = checker.getExportsOfModule(module);
  const reached = new Set(exported.flatMap(declarationsOf));
  const visit = (node: ts.Node): void => {
    if (ts.isIdentifier(node))
      declarationsOf(checker.getSymbolAtLocation(node)).forEach((found) => reached.add(found));
    if (!isHidden(node)) node.forEachChild(visit);
  };
  // A Set's iterator also reaches the declarations that `visit` adds on the way.
  for (const declaration of reached) visit(declaration);

  const names = exported.map((symbol) => `export ${isTypeOnly(symbol) ? 'type ' : ''}${symbol.name}`);
  const sorted = [...reached].sort((a, b) => nameOf(a).localeCompare(nameOf(b), 'en'));
  return { exportLines: names.sort(), declarations: sorted };
}

export function surfaceOf({ exportLines, declarations }: Api): string[] {
  return [...exportLines, ...declarations.map(print)];
}

function isDeclaredInPackage(node: ts.Declaration): node is Declaration {
  const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
  const isTopLevel = !ts.isSourceFile(statement) && ts.isSourceFile(statement.parent);
  return isTopLevel && node.getSourceFile().fileName.startsWith(typesFolder);
}

function isTypeOnly({ declarations = [] }: ts.Symbol): boolean {
  return declarations.some(ts.isTypeOnlyExportDeclaration);
}

export function isHidden(node: ts.Node): boolean {
  const flags = ts.isClassElement(node) ? ts.getCombinedModifierFlags(node) : 0;
  return (flags & ts.ModifierFlags.NonPublicAccessibilityModifier) !== 0;
}

export function nameOf({ name }: Declaration | ts.ClassElement): string {
  return name?.getText() ?? '';
}

function print(declaration: Declaration): string {
  let shown: ts.Node = declaration;
  if (ts.isClassDeclaration(declaration)) {
    const { name, typeParameters, heritageClauses, members } = declaration;
    const open = members.filter((member) => !isHidden(member));
    shown = ts.factory.createClassDeclaration(undefined, name, typeParameters, heritageClauses, open);
  }
  return textOf(shown, declaration.getSourceFile());
}

/** Prints a declaration without its comments. */
export function textOf(node: ts.Node, file: ts.SourceFile): string {
  const text = printer.printNode(ts.EmitHint.Unspecified, node, file);
  // The second replacement joins the lines over which the printer spreads a tuple.
  return text.replace(/^(export )?(declare )?/, '').replace(/(?<=[[,])\n\s*|\n\s*(?=\])/g, ' ');
}
