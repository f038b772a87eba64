// Writes docs/surface.txt, which lists all that users may rely on so that a change shows in a diff, and the API reference.
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { parse } from 'yaml';
import { servedMethods } from '../../gateway/services/methods.js';
import { openApiDocument } from '../../node/rest/openapi.js';
import { NodeMetrics } from '../../node/server/node-metrics.js';
import { addBackupMetrics } from '../../operator/backups/backup-metrics.js';
import { ChaosMetrics } from '../../operator/chaos/chaos-metrics.js';
import { OperatorMetrics } from '../../operator/operator-metrics.js';
import { backupAnnotations, clusterAnnotations } from '../../protocol/resources/annotations.js';
import { fieldsOf, resourceKinds } from '../resource-fields.js';
import { commandsOf } from './commands.js';
import { referenceOf } from './reference.js';
import { apiOf, surfaceOf } from './types.js';

interface ApiOperation {
  readonly parameters?: readonly { readonly name: string; readonly in: string }[];
  readonly responses: object;
}

function routes(): string[] {
  const { paths } = openApiDocument() as { paths: Record<string, Record<string, ApiOperation>> };
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [], responses }]) => {
      const inputs = parameters.filter((input) => input.in !== 'path').map(({ name }) => name);
      const statuses = Object.keys(responses).filter((status) => status !== 'default');
      return `${method.toUpperCase()} ${path} (${inputs.join(', ')}) ${statuses.join(' ')}`;
    }),
  );
}

function metrics(): string[] {
  const operator = new OperatorMetrics().registry;
  new ChaosMetrics(operator, () => []);
  addBackupMetrics(operator, () => []);
  const node = new NodeMetrics(
    () => null,
    () => ({ ca: '', cert: '', key: '' }),
  ).registry;
  return [...node.getMetricsAsArray(), ...operator.getMetricsAsArray()]
    .filter(({ name }) => name.startsWith('atomix_'))
    .map((metric) => {
      const { labelNames } = metric as { labelNames?: string[] };
      return `${metric.name}{${labelNames?.join()}} ${metric.type}`;
    });
}

function resources(): string[] {
  return resourceKinds.flatMap((kind) =>
    fieldsOf(kind).map((field) => `${kind.kind}.${field.path}: ${field.type} ${field.defaultText}`.trim()),
  );
}

function valuesOf(values: unknown, path: string = ''): string[] {
  const isGroup = typeof values === 'object' && values !== null && !Array.isArray(values);
  if (!isGroup || Object.keys(values).length === 0) return [`${path.slice(1)}: ${JSON.stringify(values)}`];
  return Object.entries(values).flatMap(([name, value]) => valuesOf(value, `${path}.${name}`));
}

const [atomix, atomixTest] = await Promise.all([commandsOf('atomix'), commandsOf('atomix-test')]);
const [clientApi, testingApi] = [apiOf('client/index.d.ts'), apiOf('testing/index.d.ts')];
const client = surfaceOf(clientApi);
const sections = {
  "import from 'atomix-ts'": client,
  "import from 'atomix-ts/testing'": surfaceOf(testingApi).filter((text) => !client.includes(text)),
  Commands: [...atomix, ...atomixTest],
  Routes: routes(),
  'Gateway methods': servedMethods.map(({ path }) => path),
  Metrics: metrics(),
  Resources: resources(),
  Annotations: Object.values({ ...clusterAnnotations, ...backupAnnotations }),
  'Chart values': valuesOf(parse(await readFile('charts/atomix/values.yaml', 'utf8'))),
};
const body = Object.entries(sections).map(([title, lines]) => `## ${title}\n\n${lines.join('\n')}\n`);
const notice =
  'Made by `npm run surface`. Lines may be added. See compatibility.md before you change or remove one.\n';
await writeFile('docs/surface.txt', [notice, ...body].join('\n'));

const clientFiles = new Set(clientApi.declarations.map((node) => node.getSourceFile().fileName));
const testingOnly = testingApi.declarations.filter((node) => !clientFiles.has(node.getSourceFile().fileName));
await mkdir('docs/api', { recursive: true });
await writeFile('docs/api/client.md', referenceOf('Client API', 'atomix-ts', clientApi.declarations));
await writeFile('docs/api/testing.md', referenceOf('Testing API', 'atomix-ts/testing', testingOnly));
