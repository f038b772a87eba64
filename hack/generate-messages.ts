// Writes protocol/generated and gateway/generated from the .proto files.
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
  // Our reader returns 64-bit fields as numbers, so they need no conversion.
  [/longToNumber\((reader\.\w+\(\))\)/g, '$1'],
  [/^function longToNumber\(.*?^}\n\n/ms, ''],
  // Empty fields share one buffer, which saves an allocation for each decoded message.
  [/new Uint8Array\(0\)/g, 'noBytes'],
  // A map's keys come as text, even if they are numbers.
  [/writer\.uint32\(8\)\.(\w+)\(message\.key\)/g, 'writer.uint32(8).$1(Number(message.key))'],
  // The field may be a getter that makes the bytes, so it is read once.
  [
    /if \((message\.\w+)\.length !== 0\) \{\s+writer\.uint32\((\d+)\)\.bytes\(\1\);\s+\}/g,
    'writer.bytesUnlessEmpty($2, $1);',
  ],
  // A stored value can be encoded without first making a Buffer of it.
  [/writer\.bytesUnlessEmpty\((\d+), message\.value\)/g, 'writer.valueField($1, message)'],
  // No message contains itself, so decoding need not count its depth.
  [/^ {4}const previousRecursionDepth = .*?^ {4}try \{\n(.*?)^ {4}\} finally \{.*?^ {4}\}\n/gms, '$1'],
  // Our writer returns a Buffer already, so this copy is not needed.
  [/Buffer\.from\((\w+\.encode\(value\)\.finish\(\))\)/g, '$1'],
];

/** Throws if a rewrite changes no file, which means that a new ts-proto writes other code than the pattern expects. */
export function applyRewrites(sources: readonly string[]): readonly string[] {
  return rewrites.reduce((before, [pattern, replacement]) => {
    const after = before.map((source) => source.replace(pattern, replacement));
    if (after.every((source, position) => source === before[position])) {
      throw new Error(
        `${pattern} matches nothing in ts-proto's output. Update it in hack/generate-messages.ts.`,
      );
    }
    return after;
  }, sources);
}

export async function generateMessages(notice: string): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  execFileSync('buf', ['generate', '--template', 'protocol/buf.gen.yaml'], { stdio: 'inherit' });
  const names = (await readdir(`${folder}/atomix/v1`)).sort();
  const sources = await Promise.all(names.map((name) => readFile(`${folder}/atomix/v1/${name}`, 'utf8')));
  for (const [position, source] of applyRewrites(sources).entries()) {
    await writeFile(`${folder}/atomix/v1/${names[position]}`, source);
  }
  const exportLines = names.map((name) => `export * from './atomix/v1/${name.replace(/\.ts$/, '.js')}';\n`);
  await writeFile(`${folder}/index.ts`, `// ${notice}\n\n${exportLines.join('')}`);

  const clientProto = 'protocol/proto/atomix/v1/client.proto';
  const flags = ['--exclude-source-info', '--as-file-descriptor-set', '--output', '-'];
  const descriptors = execFileSync('buf', ['build', 'protocol/proto', '--path', clientProto, ...flags]);
  await writeFile(
    `${folder}/descriptors.ts`,
    `// ${notice}\n\n/** For gRPC reflection. */\nexport const clientDescriptors: string =\n  '${descriptors.toString('base64')}';\n`,
  );
}

export async function generateGatewayMessages(): Promise<void> {
  await rm('gateway/generated', { recursive: true, force: true });
  execFileSync('buf', ['generate', '--template', 'gateway/buf.gen.yaml'], { stdio: 'inherit' });
}
