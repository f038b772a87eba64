import { rename, rm, writeFile } from 'node:fs/promises';

/** Replaces a file atomically, so a reader sees either the old text or the new. A failure leaves no temporary file. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const draft = `${path}.draft`;
  try {
    await writeFile(draft, text, { flush: true });
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw error;
  }
}
