import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const mayImport = {
  protocol: [],
  client: ['protocol'],
  node: ['protocol', 'client'],
  kube: ['protocol', 'client'],
  chaos: ['protocol', 'client', 'kube'],
  operator: ['protocol', 'client', 'kube', 'chaos'],
  cli: ['protocol', 'client', 'node', 'kube', 'chaos', 'operator'],
};
const folders = [...Object.keys(mayImport), 'hack', 'test'];

/** From a file `depth` folders deep, that many `../` lead to the top of the project. */
function layerRule(folder, depth, extraPatterns = []) {
  const forbidden = folders.filter((other) => other !== folder && !mayImport[folder].includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./){${depth}}(${forbidden.join('|')})/`,
      message: `${folder}/ may not import that folder.`,
    },
    ...(['protocol', 'client', 'node'].includes(folder) ? [{ group: ['@kubernetes/*'] }] : []),
    ...extraPatterns,
  ];
  return { 'no-restricted-imports': ['error', { patterns }] };
}

const layers = Object.keys(mayImport).flatMap((folder) =>
  [1, 2, 3].map((depth) => ({
    files: [`${folder}/${'*/'.repeat(depth - 1)}*.ts`],
    rules: layerRule(folder, depth),
  })),
);

export default defineConfig(
  { ignores: ['dist/', '.build/', 'protocol/generated/'] },
  js.configs.recommended,
  {
    files: ['**/*.{js,mjs}'],
    languageOptions: { globals: { console: 'readonly', process: 'readonly' } },
  },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      eqeqeq: 'error',
    },
  },
  layers,
  {
    // These decide, and leave I/O, time and chance to their callers.
    files: ['node/{raft,primitives,partition,cluster,flows}/*.ts'],
    rules: {
      ...layerRule('node', 2, [
        { regex: '^(node:(?!assert$|zlib$|path$|util$|crypto$)|@grpc/)', message: 'No I/O here.' },
        { regex: '^node:crypto$', allowImportNames: ['createHash'], message: 'No chance here.' },
      ]),
      'no-restricted-globals': ['error', 'Date', 'performance', 'setTimeout', 'setInterval', 'setImmediate'],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
  {
    files: ['test/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': 'off',
      '@typescript-eslint/no-non-null-assertion': 'off',
      // jest's asymmetric matchers are typed as any.
      '@typescript-eslint/no-unsafe-assignment': 'off',
    },
  },
);
