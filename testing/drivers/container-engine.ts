import { type Finished, runCommand } from './commands.js';

const engines = ['docker', 'podman'];

/** Docker or Podman, through the part of the command line that they share. */
export class ContainerEngine {
  private found: Promise<string> | null = null;

  program(): Promise<string> {
    return (this.found ??= findEngine());
  }

  async attempt(...args: string[]): Promise<Finished> {
    // In a group of its own, so that Ctrl-C does not cut short what undoes a fault.
    return runCommand([await this.program(), ...args], { detached: true });
  }

  async call(...args: string[]): Promise<string> {
    const { exitCode, stdout, output } = await this.attempt(...args);
    if (exitCode === 0) return stdout;
    throw new Error(`${await this.program()} ${args[0]} failed: ${output.trim().split('\n').at(-1)}`);
  }

  /** What is removed between the listing and the inspection is left out. */
  async inspect<Item>(kind: 'container' | 'network', label?: string): Promise<Item[]> {
    const filter = label === undefined ? [] : ['--filter', `label=${label}`];
    const ids = (
      await this.call(kind, 'ls', '--quiet', ...(kind === 'container' ? ['--all'] : []), ...filter)
    )
      .split(/\s+/)
      .filter(Boolean);
    if (ids.length === 0) return [];
    const { exitCode, stdout, output } = await this.attempt(kind, 'inspect', ...ids);
    if (exitCode === 0 || /no such|not found/i.test(output)) return JSON.parse(stdout || '[]') as Item[];
    throw new Error(`${await this.program()} ${kind} inspect failed: ${output.trim().split('\n').at(-1)}`);
  }
}

async function findEngine(): Promise<string> {
  const { ATOMIX_ENGINE: named } = process.env;
  if (named) return named;
  for (const engine of engines) {
    const { exitCode } = await runCommand([engine, 'version']).catch(() => ({ exitCode: 1 }));
    if (exitCode === 0) return engine;
  }
  throw new Error('Neither Docker nor Podman is running. Start one of them, or use the process driver.');
}
