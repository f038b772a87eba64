// Writes what is derived from the .proto files and the resource schemas. CI fails if that changes anything.
import { execFileSync } from 'node:child_process';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { stringify } from 'yaml';
import { clusterKind } from '../protocol/resources/cluster.js';
import { experimentKind } from '../protocol/resources/experiment.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';
import { crdOf } from './crd.js';

const notice = 'Made by `npm run generate`. Do not edit.';

await rm('protocol/generated', { recursive: true, force: true });
execFileSync('buf', ['generate', '--template', 'protocol/buf.gen.yaml'], { stdio: 'inherit' });

const clientProto = 'protocol/proto/atomix/v1/client.proto';
const flags = ['--exclude-source-info', '--as-file-descriptor-set', '--output', '-'];
const descriptors = execFileSync('buf', ['build', 'protocol/proto', '--path', clientProto, ...flags]);
await writeFile(
  'protocol/generated/descriptors.ts',
  `// ${notice}\n\n/** For gRPC reflection. */\nexport const clientDescriptors: string =\n  '${descriptors.toString('base64')}';\n`,
);

// A packaged chart cannot reach outside its folder, so it has a copy.
for (const folder of ['crds', 'charts/atomix/crds']) {
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  for (const kind of [clusterKind, ...primitiveKinds, experimentKind]) {
    const yaml = stringify(crdOf(kind), { aliasDuplicateObjects: false, lineWidth: 110 });
    await writeFile(`${folder}/${kind.plural}.yaml`, `# ${notice}\n${yaml}`);
  }
}
