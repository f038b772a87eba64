// Makes dist/: the package's JavaScript, and in dist/image the same with every dependency bundled in.
import { cp, mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { build, type BuildOptions } from 'esbuild';
import { version } from '../protocol/version.js';

const common: BuildOptions = {
  bundle: true,
  splitting: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
};

// dist/types is left alone: tsc makes it, more slowly, and the tests do not need it.
for (const name of await readdir('dist').catch(() => [])) {
  if (name !== 'types') await rm(`dist/${name}`, { recursive: true });
}

await build({
  ...common,
  entryPoints: [
    'client/index.ts',
    'client/blocking/worker.ts',
    'node/faults/stress-worker.ts',
    'cli/atomix.ts',
    'cli/atomix-test.ts',
    'testing/index.ts',
  ],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  packages: 'external',
});

// The image holds this as node_modules/atomix-ts, so that a script mounted beside it can import the client.
// gRPC's health and reflection libraries read their .proto files from ../../proto, hence the two levels.
const image = 'dist/image';
await build({
  ...common,
  entryPoints: {
    index: 'client/index.ts',
    worker: 'client/blocking/worker.ts',
    stress: 'node/faults/stress-worker.ts',
    atomix: 'cli/atomix.ts',
  },
  outdir: `${image}/bundle/js`,
  // The bundled CommonJS dependencies use `require` and `__dirname`, which an ES module lacks.
  banner: {
    js: `import { createRequire as createBundleRequire } from 'node:module';
const require = createBundleRequire(import.meta.url);
const __dirname = import.meta.dirname;`,
  },
});
await mkdir(`${image}/proto`);
for (const library of ['grpc-health-check', '@grpc/reflection/build']) {
  await cp(`node_modules/${library}/proto`, `${image}/proto`, { recursive: true });
}
const manifest = {
  name: 'atomix-ts',
  version,
  type: 'module',
  exports: './bundle/js/index.js',
  imports: { '#blocking-worker': './bundle/js/worker.js', '#stress-worker': './bundle/js/stress.js' },
};
await writeFile(`${image}/package.json`, JSON.stringify(manifest));
