// Makes dist/: the package's JavaScript as ES modules, in dist/cjs the two libraries as CommonJS, and in dist/image
// the server with every dependency bundled in.
import { cp, mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';
import { version } from '../protocol/version.js';
import { commonJsOptions, esModuleOptions } from './bundle-options.js';

/**
 * These libraries call `require` for parts of Node.js, which fails once a user has bundled them into an ES module.
 * Loading them through `createRequire` keeps them out of that bundle.
 */
const loadAtRunTime: Plugin = {
  name: 'load-at-run-time',
  setup(plugin): void {
    const namespace = 'run-time';
    plugin.onResolve({ filter: /^(@grpc\/grpc-js|yaml)$/ }, ({ path }) => ({ path, namespace }));
    plugin.onLoad({ filter: /./, namespace }, ({ path }) => {
      const names = Object.keys(createRequire(import.meta.url)(path) as object);
      const contents = `import { createRequire } from 'node:module';
        export const { ${names.join(', ')} } = createRequire(import.meta.url)(${JSON.stringify(path)});`;
      return { contents };
    });
  },
};

/** The gateway needs only the reader and the writer of this large package, so those are bundled instead of installed. */
const bundleProtobufWire: Plugin = {
  name: 'bundle-protobuf-wire',
  setup(plugin): void {
    plugin.onResolve({ filter: /^@bufbuild\/protobuf\/wire$/ }, ({ path }) => ({
      path: fileURLToPath(import.meta.resolve(path)),
    }));
  },
};

// The declarations are left alone: they are made more slowly, and the tests do not need them.
for (const name of await readdir('dist').catch(() => [])) {
  if (!name.startsWith('types')) await rm(`dist/${name}`, { recursive: true });
}

await build({
  ...esModuleOptions,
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
  plugins: [loadAtRunTime, bundleProtobufWire],
});
await build({
  ...commonJsOptions,
  entryPoints: { client: 'client/index.ts', testing: 'testing/index.ts' },
  outdir: 'dist/cjs',
});

// The image holds this as node_modules/atomix-ts, so that a script mounted beside it can import the client.
// gRPC's health and reflection libraries read their .proto files from ../../proto, hence the two levels.
const image = 'dist/image';
await build({
  ...esModuleOptions,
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
