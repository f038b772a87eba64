// A thread that wastes one resource until it is terminated.
import { randomBytes } from 'node:crypto';
import { closeSync, fdatasyncSync, openSync, unlinkSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { workerData } from 'node:worker_threads';

export interface StressJob {
  readonly resource: 'cpu' | 'io' | 'memory' | 'disk';
  readonly memoryBytes: number;
  readonly folder: string;
}

const MiB = 1024 * 1024;
const diskFileBytes = 32 * MiB;
const { resource, memoryBytes, folder } = workerData as StressJob;

/** Unlinks the file before writing to it, so that no data is left behind if the process is killed. */
function writeScratch(block: Buffer, totalBytes: number): void {
  const path = join(folder, `stress-${randomBytes(6).toString('hex')}`);
  const file = openSync(path, 'w');
  try {
    unlinkSync(path);
    for (let written = 0; written < totalBytes;) written += writeSync(file, block);
    fdatasyncSync(file);
  } finally {
    closeSync(file);
  }
}

function createStressStep(): () => unknown {
  switch (resource) {
    case 'cpu':
      return () => Math.sqrt(Math.random());
    case 'io': {
      const page = randomBytes(4096);
      return () => writeScratch(page, page.length);
    }
    case 'disk': {
      const block = randomBytes(MiB);
      return () => writeScratch(block, diskFileBytes);
    }
    case 'memory': {
      // Reuse one buffer. New buffers would accumulate beyond `memoryBytes` until they were garbage collected.
      const held = Buffer.alloc(memoryBytes);
      return () => held.fill(1 + Math.random() * 255);
    }
  }
}

const stressStep = createStressStep();
for (;;) {
  try {
    stressStep();
  } catch (error) {
    // The fault is still active when the disk is full, so the worker keeps trying.
    if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
  }
}
