import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { readManifests } from '../../kube/manifests.js';
import { devSetupOf } from '../../local/dev-setup.js';
import { cleanupAfter } from '../support/cleanup.js';

const cleanup = cleanupAfter(afterEach);
const quickstart = readFileSync('examples/quickstart.yaml', 'utf8');
const objects = parseAllDocuments(quickstart).map((document) => document.toJS() as unknown);

async function setupOf(content: string | Buffer) {
  const path = join(cleanup.folder(), 'in.yaml');
  writeFileSync(path, content);
  return devSetupOf(await readManifests([path]));
}

test.each<[string, string | Buffer]>([
  ['as it is', quickstart],
  ['with a byte-order mark', `\uFEFF${quickstart}`],
  ['with CRLF', quickstart.replaceAll('\n', '\r\n')],
  ['in UTF-16', Buffer.from(`\uFEFF${quickstart}`, 'utf16le')],
  ['in big-endian UTF-16 with no mark', Buffer.from(quickstart, 'utf16le').swap16()],
  ['among empty documents', `---\n# nothing\n---\n${quickstart}\n---\n`],
  ['with an empty field', quickstart.replace('size: 1Gi', '')],
  ['as a List in JSON', JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects }, null, '\t')],
  ['beside other kinds', `{apiVersion: v1, kind: Namespace, metadata: {name: a}}\n---\n${quickstart}`],
])('the quickstart reads the same %s', async (_, content) => {
  expect(await setupOf(content)).toEqual({
    name: 'demo',
    spec: {
      replicas: 3,
      autoCreatePrimitives: true,
      partitions: 3,
      replicationFactor: 5,
      storage: { size: '1Gi', deletionPolicy: 'Retain' },
      security: { clientAuth: 'MutualTLS', certificateDuration: '8760h' },
      chaos: { enabled: false, kernel: false },
    },
    experiments: [],
    primitives: [{ name: 'settings', kind: 'AtomicMap', settings: {} }],
  });
});

test.each([
  ['replicas: 3', 'replica: 3', 'in.yaml:8: spec.replica: unknown field. Did you mean replicas?'],
  ['size: 1Gi', 'clasName: a', 'in.yaml:10: spec.storage.clasName: unknown field. Did you mean className?'],
  ['size: 1Gi', 'size: 1 GB', 'in.yaml:10: spec.storage.size: expected a size such as 10Gi'],
  ['replicas: 3', 'replicas: 0', 'in.yaml:8: spec.replicas: Too small'],
  ['name: demo', 'name: ../up', 'in.yaml:6: metadata.name: the name must be'],
  ['kind: AtomicMap', 'kind: AtomixMap', 'in.yaml:13: kind: unknown kind AtomixMap. Did you mean AtomicMap?'],
  ['cluster: demo', 'cluster: other', 'spec.cluster is other. Set it to demo.'],
  ['cluster: demo', 'name: a', 'in.yaml:17: spec.cluster: this field is required.'],
  ['  replicas', '\treplicas', 'in.yaml:8: not valid YAML'],
])('with "%s" as "%s" it is refused', async (right, wrong, message) => {
  await expect(setupOf(quickstart.replace(right, wrong))).rejects.toThrow(message);
});

test('a file in a code page, an empty one and a missing one are each named', async () => {
  await expect(setupOf(Buffer.from(`# café\n${quickstart}`, 'latin1'))).rejects.toThrow(/Save it as UTF-8/);
  await expect(setupOf('')).rejects.toThrow(/in\.yaml has no resources/);
  await expect(readManifests(['absent.yaml'])).rejects.toThrow(
    'cannot read absent.yaml: there is no such file',
  );
});

const arena = readFileSync('examples/chaos/cluster.yaml', 'utf8');
const experiment = (spec: string) =>
  `{apiVersion: atomix.io/v1alpha1, kind: ChaosExperiment, metadata: {name: x}, spec: {cluster: arena, ${spec}}}`;

test.each([
  ['faults: [{}]', 'spec.faults.0: a fault needs exactly one of partition'],
  ['faults: [{pause: {}, crash: {}}]', 'exactly one of'],
  ['faults: [{pause: {}, target: All, members: [a]}]', 'not both'],
  ['faults: [{latency: {dely: 1s}}]', 'Did you mean delay?'],
  ['faults: [{drop: {probability: 2}}]', 'spec.faults.0.drop.probability'],
  ['faults: [{pause: {}, for: 25h}]', 'spec.faults.0.for: it must be from 1ms to 24h'],
  ['faults: [{pause: {}, every: 10ms}]', 'at least 1s'],
  ['faults: [{slowDisk: {delay: 2m}}]', 'spec.faults.0.slowDisk: its delay may be 1m'],
  ['faults: [{restart: {}, target: Leader}]', 'use crash'],
  ['faults: [{drop: {}, injector: Kernel}]', 'no kernel injector'],
  ['duration: 1m, faults: [{pause: {}, after: 2m}]', 'ends before that'],
  ['workload: {}', 'a workload needs a duration'],
  ['duration: 3h, workload: {}', 'Lower opsPerSecond'],
  ['duration: 1m', 'nothing to do'],
])('an experiment with %s is refused', async (spec, problem) => {
  await expect(setupOf(`${arena}---\n${experiment(spec)}`)).rejects.toThrow(problem);
});

test('an experiment on a cluster that has not opted in is refused, with the way to opt in', async () => {
  await expect(setupOf(experiment('faults: [{pause: {}}]'))).rejects.toThrow('spec.chaos.enabled: true');
});

test.each(['background', 'pod-kills', 'split-brain'])('the example %s is valid', async (name) => {
  const { experiments } = await setupOf(
    `${arena}---\n${readFileSync(`examples/chaos/${name}.yaml`, 'utf8')}`,
  );
  expect(experiments.map(({ metadata }) => metadata.name)).toEqual([name]);
});
