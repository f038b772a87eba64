// Runs once tsc has made dist/types. It adds the CommonJS declarations, and makes the package atomix-ts-client, which
// has the client alone, in .build/client-package.
import { cp, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import manifest from '../package.json' with { type: 'json' };
import { commonJsOptions, esModuleOptions } from './bundle-options.js';

const folder = '.build/client-package';

/** Copies the declarations that the entry points need. TypeScript takes their format from the nearest package.json. */
async function copyDeclarations(
  entries: string[],
  target: string,
  type: 'module' | 'commonjs',
): Promise<void> {
  const source = resolve('dist/types');
  const roots = entries.map((entry) => join(source, entry, 'index.d.ts'));
  const program = ts.createProgram(roots, { module: ts.ModuleKind.NodeNext, types: [], noLib: true });
  await rm(target, { recursive: true, force: true });
  for (const { fileName } of program.getSourceFiles()) {
    if (fileName.startsWith(source)) await cp(fileName, join(target, relative(source, fileName)));
  }
  await writeFile(join(target, 'package.json'), JSON.stringify({ type }));
}

await copyDeclarations(['client', 'testing'], 'dist/types-cjs', 'commonjs');

await rm(folder, { recursive: true, force: true });
await mkdir(folder, { recursive: true });
await copyDeclarations(['client'], `${folder}/types`, 'module');
await copyDeclarations(['client'], `${folder}/types-cjs`, 'commonjs');
await build({ ...commonJsOptions, entryPoints: { index: 'client/index.ts' }, outdir: folder });
const { metafile } = await build({
  ...esModuleOptions,
  entryPoints: { index: 'client/index.ts', worker: 'client/blocking/worker.ts' },
  outdir: folder,
  packages: 'external',
  metafile: true,
});

const imported = Object.values(metafile.outputs).flatMap(({ imports }) => imports.map(({ path }) => path));
const dependencies = Object.entries(manifest.dependencies).filter(([name]) => imported.includes(name));
const { version, license, type, engines } = manifest;
const clientManifest = {
  name: 'atomix-ts-client',
  description: 'The client of atomix-ts: locks, leader elections, work queues and maps on Raft',
  ...{ version, license, type, engines },
  main: './index.cjs',
  types: './types-cjs/client/index.d.ts',
  exports: {
    '.': {
      import: { types: './types/client/index.d.ts', default: './index.js' },
      require: { types: './types-cjs/client/index.d.ts', default: './index.cjs' },
    },
    './package.json': './package.json',
  },
  imports: { '#blocking-worker': './worker.js' },
  dependencies: Object.fromEntries(dependencies),
};
await writeFile(`${folder}/package.json`, `${JSON.stringify(clientManifest, null, 2)}\n`);
await cp('LICENSE', `${folder}/LICENSE`);
await writeFile(`${folder}/README.md`, await readFile('client/README.md'));
