// Generates code from the .proto files, and CRDs and docs from the resource schemas. CI fails if they are stale.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { stringify } from 'yaml';
import { crdOf } from './crd.js';
import { generateGatewayMessages, generateMessages } from './generate-messages.js';
import { resourceKinds } from './resource-fields.js';
import { resourceReference } from './resource-reference.js';

const notice = 'Made by `npm run generate`. Do not edit.';

await generateMessages(notice);
await generateGatewayMessages();
await writeFile('docs/resources.md', resourceReference(notice));

// A packaged chart cannot reach outside its folder, so it has a copy.
for (const folder of ['crds', 'charts/atomix/crds']) {
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  for (const kind of resourceKinds) {
    const yaml = stringify(crdOf(kind), { aliasDuplicateObjects: false, lineWidth: 110 });
    await writeFile(`${folder}/${kind.plural}.yaml`, `# ${notice}\n${yaml}`);
  }
}
