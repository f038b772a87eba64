import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { invalid } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { Fault } from '../../protocol/messages.js';
import type { StressJob } from './stress-worker.js';

const resources = ['cpu', 'io', 'memory', 'disk'] as const;

/** Implements stress faults with threads in the supervisor, which compete with the node for container resources. */
export class StressWorkers {
  private readonly running = new Map<string, Worker>();
  private readonly folder: string;
  private readonly logger: Logger;

  constructor(folder: string, logger: Logger) {
    this.folder = folder;
    this.logger = logger;
  }

  /** Starts and terminates workers until the running workers are exactly those that `faults` call for. */
  async reconcile(faults: readonly Fault[]): Promise<void> {
    const wanted = new Map(faults.flatMap((fault) => this.jobsOf(fault)));
    if (wanted.size > limits.stressWorkers) {
      throw invalid(`a node takes ${limits.stressWorkers} stress workers at a time. Ask for fewer.`);
    }
    const changes: Promise<unknown>[] = [];
    for (const [key, worker] of this.running) {
      if (wanted.has(key)) continue;
      this.running.delete(key);
      changes.push(worker.terminate());
    }
    for (const [key, job] of wanted) {
      if (this.running.has(key)) continue;
      const script = createRequire(import.meta.url).resolve('#stress-worker');
      const worker = new Worker(script, { workerData: job });
      worker.on('error', (error) =>
        this.logger.warn({ error: messageOf(error) }, 'a stress worker has ended'),
      );
      this.running.set(key, worker);
      changes.push(once(worker, 'online'));
    }
    await Promise.all(changes);
  }

  private jobsOf({ id, effect }: Fault): [workerKey: string, job: StressJob][] {
    if (effect?.$case !== 'stress') return [];
    const { memoryBytes } = effect.value;
    return resources.flatMap((resource) =>
      Array.from({ length: effect.value[resource] }, (_, number): [string, StressJob] => [
        `${id} ${resource} ${number} ${memoryBytes}`,
        { resource, memoryBytes, folder: this.folder },
      ]),
    );
  }
}
