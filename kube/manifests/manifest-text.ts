import { readFile } from 'node:fs/promises';
import { messageOf, systemCodeOf } from '../../protocol/errors.js';

/** A manifest's text, in any of the encodings that editors and shells save YAML in. */
export async function readManifestText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((cause: unknown) => {
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such file. Check the path.',
      EISDIR: 'it is a folder. Name the files in it.',
    };
    throw new Error(`cannot read ${path}: ${reasons[String(systemCodeOf(cause))] ?? messageOf(cause)}`, {
      cause,
    });
  });
  try {
    // The decoder drops a byte-order mark. YAML reads a lone carriage return as a line's end; our parser does not.
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (cause) {
    throw new Error(`cannot read ${path}: it is not UTF-8 or UTF-16 text. Save it as UTF-8.`, { cause });
  }
}

/** As in YAML 1.2, §5.2: by the byte-order mark, or else by the zero in the first character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
