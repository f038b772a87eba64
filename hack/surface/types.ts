import { resolve } from 'node:path';
import ts from 'typescript';

type Declaration =
  | ts.ClassDeclaration
  | ts.InterfaceDeclaration
  | ts.TypeAliasDeclaration
  | ts.FunctionDeclaration
  | ts.EnumDeclaration
  | ts.VariableDeclaration;

const typesFolder = resolve('dist/types');
const printer = ts.createPrinter({ removeComments: true });

/** An entry point's exports, then the declarations of those and of every type that they mention. */
export function typesOf(entry: string): string[] {
  const path = resolve(typesFolder, entry);
  const program = ts.createProgram([path], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const file = program.getSourceFile(path);
  const module = file && checker.getSymbolAtLocation(file);
  if (module === undefined) throw new Error(`${path} is missing. Run npm run build.`);

  const declarationsOf = (symbol: ts.Symbol | undefined): Declaration[] => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return target?.declarations?.filter(isOurs) ?? [];
  };
  const exported = checker.getExportsOfModule(module);
  const reached = new Set(exported.flatMap(declarationsOf));
  const visit = (node: ts.Node): void => {
    if (ts.isIdentifier(node))
      declarationsOf(checker.getSymbolAtLocation(node)).forEach((found) => reached.add(found));
    if (!isHidden(node)) node.forEachChild(visit);
  };
  // This also visits what it adds.
  for (const declaration of reached) visit(declaration);

  const names = exported.map((symbol) => `export ${isTypeOnly(symbol) ? 'type ' : ''}${symbol.name}`);
  const sorted = [...reached].sort((a, b) => nameOf(a).localeCompare(nameOf(b), 'en'));
  return [...names.sort(), ...sorted.map(print)];
}

function isOurs(node: ts.Declaration): node is Declaration {
  const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
  const isTopLevel = !ts.isSourceFile(statement) && ts.isSourceFile(statement.parent);
  return isTopLevel && node.getSourceFile().fileName.startsWith(typesFolder);
}

function isTypeOnly({ declarations = [] }: ts.Symbol): boolean {
  return declarations.some(ts.isTypeOnlyExportDeclaration);
}

function isHidden(node: ts.Node): boolean {
  const flags = ts.isClassElement(node) ? ts.getCombinedModifierFlags(node) : 0;
  return (flags & ts.ModifierFlags.NonPublicAccessibilityModifier) !== 0;
}

function nameOf({ name }: Declaration): string {
  return name?.getText() ?? '';
}

function print(declaration: Declaration): string {
  let shown: ts.Node = declaration;
  if (ts.isClassDeclaration(declaration)) {
    const { name, typeParameters, heritageClauses, members } = declaration;
    const open = members.filter((member) => !isHidden(member));
    shown = ts.factory.createClassDeclaration(undefined, name, typeParameters, heritageClauses, open);
  }
  const text = printer.printNode(ts.EmitHint.Unspecified, shown, declaration.getSourceFile());
  return text.replace(/^(export )?(declare )?/, '').replace(/(?<=[[,])\n\s*|\n\s*(?=\])/g, ' ');
}
