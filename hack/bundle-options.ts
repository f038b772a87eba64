import type { BuildOptions } from 'esbuild';

const common: BuildOptions = { bundle: true, platform: 'node', target: 'node20.19' };

export const esModuleOptions: BuildOptions = { ...common, format: 'esm', splitting: true };

/** Node.js can `require` an ES module, but jest and older TypeScript settings cannot. */
export const commonJsOptions: BuildOptions = {
  ...common,
  format: 'cjs',
  packages: 'external',
  outExtension: { '.js': '.cjs' },
  // The source uses its own URL only for `createRequire`, which also takes a path.
  define: { 'import.meta.url': '__filename' },
};
