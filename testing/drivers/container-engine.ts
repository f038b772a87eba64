import { type CommandOutput, runCommand } from './commands.js';

const engines = ['docker', 'podman'];

/** Runs Docker or Podman, using only the commands and flags that both support. */
export class ContainerEngine {
  private cachedProgram: Promise<string> | null = null;

  program(): Promise<string> {
    return (this.cachedProgram ??= findEngine());
  }

  /** Runs an engine command, and returns the result even if the command fails. */
  async tryRun(...args: string[]): Promise<CommandOutput> {
    // The command gets its own process group, so that Ctrl-C does not interrupt a command that is healing a fault.
    return runCommand([await this.program(), ...args], { detached: true });
  }

  /** Runs an engine command, and returns its standard output. Throws if the command fails. */
  async run(...args: string[]): Promise<string> {
    const { exitCode, stdout, output } = await this.tryRun(...args);
    if (exitCode === 0) return stdout;
    throw new Error(`${await this.program()} ${args[0]} failed: ${output.trim().split('\n').at(-1)}`);
  }

  /** Lists and inspects containers or networks. An item that is removed between those two steps is left out. */
  async inspect<Item>(kind: 'container' | 'network', label?: string): Promise<Item[]> {
    const filter = label === undefined ? [] : ['--filter', `label=${label}`];
    const flags = kind === 'container' ? ['--all', ...filter] : filter;
    const ids = (await this.run(kind, 'ls', '--quiet', ...flags)).split(/\s+/).filter(Boolean);
    if (ids.length === 0) return [];
    const { exitCode, stdout, output } = await this.tryRun(kind, 'inspect', ...ids);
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
