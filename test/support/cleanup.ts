import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Things to undo, last first. */
export class Cleanup {
  private readonly tasks: (() => unknown)[] = [];

  add(task: () => unknown) {
    this.tasks.push(task);
  }

  async run() {
    for (const task of this.tasks.splice(0).reverse()) await task();
  }

  folder() {
    const folder = mkdtempSync(join(tmpdir(), 'atomix-test-'));
    this.add(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  /** The first of 99 ports, below the ephemeral range. Holding the hundredth keeps other tests off them. */
  async ports() {
    for (let base = 21_000; base < 32_000; base += 100) {
      const server = createServer().listen(base + 99, '127.0.0.1');
      const isFree = await once(server, 'listening').then(Boolean, () => false);
      if (!isFree) continue;
      this.add(() => server.close());
      return base;
    }
    throw new Error('no block of ports is free');
  }
}

export function cleanupAfter(hook: (task: () => Promise<void>, timeoutMs: number) => void) {
  const cleanup = new Cleanup();
  hook(() => cleanup.run(), 300_000);
  return cleanup;
}
