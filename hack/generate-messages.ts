// Writes protocol/generated from the .proto files.
import { execFileSync } from 'node:child_process';
import { readdir, readFile, rm, writeFile } from 'node:fs/promises';

const folder = 'protocol/generated';

/** ts-proto has no option for another reader and writer, so its output is pointed at protocol/wire. */
const rewrites: readonly [RegExp, string][] = [
  [
    /^import .* from "@bufbuild\/protobuf\/wire";$/m,
    'import { BinaryReader, noBytes } from "../../../wire/binary-reader.js";\n' +
      'import { BinaryWriter } from "../../../wire/binary-writer.js";',
  ],
  [/longToNumber\((reader\.\w+\(\))\)/g, '$1'],
  [/^function longToNumber\(.*?^}\n\n/ms, ''],
  [/new Uint8Array\(0\)/g, 'noBytes'],
  // A map's keys come as text, even if they are numbers.
  [/writer\.uint32\(8\)\.(\w+)\(message\.key\)/g, 'writer.uint32(8).$1(Number(message.key))'],
  // The field may be a getter that makes the bytes, so it is read once.
  [
    /if \((message\.\w+)\.length !== 0\) \{\s+writer\.uint32\((\d+)\)\.bytes\(\1\);\s+\}/g,
    'writer.bytesUnlessEmpty($2, $1);',
  ],
  [/Buffer\.from\((\w+\.encode\(value\)\.finish\(\))\)/g, '$1'],
];

export async function generateMessages(notice: string): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  execFileSync('buf', ['generate', '--template', 'protocol/buf.gen.yaml'], { stdio: 'inherit' });
  for (const name of await readdir(`${folder}/atomix/v1`)) {
    const path = `${folder}/atomix/v1/${name}`;
    const source = await readFile(path, 'utf8');
    await writeFile(
      path,
      rewrites.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), source),
    );
  }

  const clientProto = 'protocol/proto/atomix/v1/client.proto';
  const flags = ['--exclude-source-info', '--as-file-descriptor-set', '--output', '-'];
  const descriptors = execFileSync('buf', ['build', 'protocol/proto', '--path', clientProto, ...flags]);
  await writeFile(
    `${folder}/descriptors.ts`,
    `// ${notice}\n\n/** For gRPC reflection. */\nexport const clientDescriptors: string =\n  '${descriptors.toString('base64')}';\n`,
  );
}
