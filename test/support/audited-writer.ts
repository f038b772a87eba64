import { setTimeout as sleep } from 'node:timers/promises';
import type { AtomicMap } from '../../client/index.js';

/**
 * Writes until it is stopped, each write to a new key, and then audits the map. A map numbers its writes 1, 2, 3, so
 * a write that was applied twice shows as a version that its writer was not told, or as one that no key has.
 */
export class AuditedWriter {
  private readonly acknowledged = new Map<string, number>();
  private readonly unknown = new Set<string>();
  private readonly errors: Record<string, number> = {};
  private readonly writers: Promise<void>[];
  private attempts = 0;
  private isStopping = false;

  constructor(
    private readonly map: AtomicMap<string>,
    writerCount: number,
    private readonly pauseMs = 0,
  ) {
    this.writers = Array.from({ length: writerCount }, () => this.write());
  }

  get acknowledgedCount() {
    return this.acknowledged.size;
  }

  async audit() {
    this.isStopping = true;
    await Promise.all(this.writers);
    const problems: string[] = [];
    const missing = new Set(this.acknowledged.keys());
    let [stored, lastVersion] = [0, 0];
    for await (const [key, { value, version }] of this.map) {
      const told = this.acknowledged.get(key);
      if (told === undefined && !this.unknown.has(key)) problems.push(`${key} was said not to be written`);
      if (told !== undefined && told !== version) problems.push(`${key} has version ${version}, not ${told}`);
      if (value !== valueOf(key)) problems.push(`${key} has a wrong value`);
      missing.delete(key);
      stored++;
      lastVersion = Math.max(lastVersion, version);
    }
    for (const key of missing) problems.push(`${key} was acknowledged and is lost`);
    if (lastVersion !== stored) problems.push(`${lastVersion} writes were applied, for ${stored} keys`);
    return { problems: problems.slice(0, 10), acknowledged: this.acknowledged.size, errors: this.errors };
  }

  private async write() {
    while (!this.isStopping) {
      const key = `k${this.attempts++}`;
      try {
        this.acknowledged.set(key, (await this.map.put(key, valueOf(key))).version);
      } catch (error) {
        const code = String((error as { code?: string }).code);
        this.errors[code] = (this.errors[code] ?? 0) + 1;
        if (code === 'OutcomeUnknown') this.unknown.add(key);
      }
      if (this.pauseMs > 0) await sleep(this.pauseMs);
    }
  }
}

function valueOf(key: string) {
  return key.padEnd(200, '.');
}
