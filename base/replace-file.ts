import { rename, rm, writeFile } from 'node:fs/promises';

/** A reader finds the old text or the new text, never a part. A failure leaves no draft behind. */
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
